"""Export a run for other programs: the trace, ADaM-shaped datasets, ARS, and the health economist's workbook."""
