"""Judge the datasets and what was derived from them. `trialswitch.engine.cohort` calls each check in turn."""
