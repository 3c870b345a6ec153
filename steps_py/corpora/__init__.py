"""Corpora in, data directories, a lexicon and grammars out. A recipe's module has `prepare`."""
