"""Generates scenarios from settings and traces. Start at `generator.py`."""
