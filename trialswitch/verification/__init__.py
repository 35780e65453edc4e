"""`verify`: whether a folder is as it was written, and whether its results can be computed again."""
