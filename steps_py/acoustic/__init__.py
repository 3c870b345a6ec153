"""GMMs, HMMs, trees, transforms and graphs, in Kaldi's file formats."""
