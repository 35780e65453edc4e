"""`stress`: a plan's analyses on trials like its own. The package has another name than the function."""
