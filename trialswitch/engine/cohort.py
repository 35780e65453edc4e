"""Take one cohort through the stages: derive each part, and then check it."""

from trialswitch.checks.cohort import check_cohort as derive_cohort

__all__ = ["derive_cohort"]
