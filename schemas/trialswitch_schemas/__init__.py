"""The checks of the data. `rules` has the wording of the findings, and the other modules have the pandera schemas."""
