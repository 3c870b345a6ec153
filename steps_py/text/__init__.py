"""From words as they are written to the lexicon's words, and their phones."""
