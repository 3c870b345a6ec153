"""Time and memory of whole processes, ours beside Kaldi's."""
