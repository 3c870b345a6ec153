"""Decoding a data directory: its passes, fMLLR, truncated and missing-data scoring, and rescoring."""
