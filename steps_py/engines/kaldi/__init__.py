"""The engine that runs a real Kaldi's scripts and programs."""
