"""A run for other programs: its trace, ADaM-shaped datasets, an ARS reporting event, and the economist's workbook."""
