"""Judge the datasets and what was derived from them."""
