"""The frame scorer of a GMM-HMM system, with its warps and fMLLR."""
