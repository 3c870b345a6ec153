"""Aligning frames to a transcript that the reader may not have followed."""
