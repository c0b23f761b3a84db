"""Synthetic traces, which stand in for any kind of data that the user does not supply."""
