"""The tables on a ready system such as `english`: its alignments, its transcripts and its ratings."""
