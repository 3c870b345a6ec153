"""One reader for each format of transcript. `any_format.read_transcript` chooses among them."""
