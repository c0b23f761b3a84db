"""Reading tables of any layout into hourly series.

The steps are `table` (any source to text cells), `layout` (header and data rows), `rows` (times
and values), `joining` (one row for each time) and `series` (consecutive hours).
"""
