"""Quality control by double programming: compare two runs or two tables."""
