"""A run on a folder: which speakers are still to do, how they share the cores, and how far they are."""
