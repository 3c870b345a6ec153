"""Users' folders, sheets, manifests and data directories, read and written as one data directory."""
