"""Acoustic models, graphs, lattices and alignment, in Kaldi's file formats."""
