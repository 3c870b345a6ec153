"""Recognizers that are not ours, run on a data directory so that a study can score them."""
