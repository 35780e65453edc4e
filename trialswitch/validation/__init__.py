"""`validate`: gather the evidence for each requirement, and write the matrix."""
