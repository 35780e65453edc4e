"""Methods that put other subjects, external or from the same arm, in the place of switchers or of a whole arm."""
