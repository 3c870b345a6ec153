"""Normalizations that look at the model. Each runs on either engine."""
