"""Quality control by double programming: compare runs or tables, and explain one subject."""
