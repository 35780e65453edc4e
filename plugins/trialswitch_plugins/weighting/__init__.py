"""Methods that weight those who have not switched to stand in for those who have."""
