"""Runs a front end over wav tables and data directories."""
