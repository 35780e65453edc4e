"""The `validate` command, which tests each requirement and writes the traceability matrix."""
