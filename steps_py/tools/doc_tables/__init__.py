"""The tables of results in the documentation: measured, judged and written into their pages."""
