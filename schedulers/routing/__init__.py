"""The one routing solver, for every scheduler and for OFFLINE."""
