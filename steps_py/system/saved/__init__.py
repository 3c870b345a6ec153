"""A trained system on disk: its record in a work directory, its zip file, and the checks on that."""
