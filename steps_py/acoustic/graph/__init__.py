"""Lang directories, grammars and decoding graphs, and the beam search through a graph."""
