"""Read the analysis plan from YAML, and validate its settings while keeping their line numbers."""
