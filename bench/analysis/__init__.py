"""Analysing a table of runs: statistics, rankings, comparisons and the paper's claims."""
