"""What the requirements cite: each function yields observations."""
