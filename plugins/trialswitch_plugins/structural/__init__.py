"""Methods that rescale the time after a switch by an estimated factor."""
