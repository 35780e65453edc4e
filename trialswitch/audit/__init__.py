"""The run folder: its audit log, its manifest, its lock, and how it is replaced whole."""
