"""A saved system at work on users' recordings: cutting, aligning, timing, and the output files."""
