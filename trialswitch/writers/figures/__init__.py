"""Figures, drawn with matplotlib at the size at which they are printed."""
