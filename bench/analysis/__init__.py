"""From a table of runs to findings."""
