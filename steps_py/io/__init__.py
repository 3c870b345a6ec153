"""Audio, tables, archives, data directories and conf files."""
