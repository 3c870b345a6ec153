"""Judging: ratings of pronunciation, doubts about a transcript, and the figures of a reading."""
