"""A run for other programs: its trace, ADaM-shaped datasets, and an ARS reporting event."""
