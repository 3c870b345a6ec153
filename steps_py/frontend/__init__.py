"""Samples in, features out. Knows no files and no models."""
