"""Derive from the datasets what a plan describes. Only what stops a derivation, or counts it, is logged here."""
