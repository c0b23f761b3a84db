"""Any table of times and values, whoever wrote it, as an hourly series."""
