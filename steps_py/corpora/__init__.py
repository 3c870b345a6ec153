"""One module for each named corpus. Its `prepare` writes data directories, a lexicon and grammars."""
