"""Derive from the datasets what a plan describes. Each derivation logs its counts, and what it assumed or lacked."""
