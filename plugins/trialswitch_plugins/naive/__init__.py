"""The trial as randomised, and the simple adjustments that model nothing."""
