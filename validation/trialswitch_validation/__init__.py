"""The numbered requirements and reference data of `trialswitch validate`."""
