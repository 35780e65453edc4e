"""Methods that weight the patients who have not switched, so that they also represent similar patients who have."""
