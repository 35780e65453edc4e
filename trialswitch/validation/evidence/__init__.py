"""The tests that the requirements name as evidence. Each function yields observations."""
