"""What to run: sweeps, studies, tuning, one run and the contract check."""
