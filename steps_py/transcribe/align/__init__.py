"""Aligning: pieces of speech and their words go in, and timed words come out."""
