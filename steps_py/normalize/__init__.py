"""Estimators. Each listens to a set and writes a table, such as spk2warp, that features then follow."""
