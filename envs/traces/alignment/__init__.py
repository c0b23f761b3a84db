"""Cuts one horizon out of the loaded traces, so that a frame is the same hour in all of them.

Start at `inputs.py`, which calls the other modules in order.
"""
