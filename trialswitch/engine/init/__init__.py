"""`init`: find the datasets in a folder, and write a commented plan for them."""
