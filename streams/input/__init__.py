"""From one partition of the input to a window's tally, with its dead letters."""
