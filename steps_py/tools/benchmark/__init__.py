"""Our time and memory, beside Kaldi's."""
