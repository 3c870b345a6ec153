"""Writing: every output file and the page, each a function of the results."""
