"""Derive what a plan describes from the datasets.

Each derivation logs its counts, and an error if it cannot go on. `trialswitch.checks` judges the result.
"""
