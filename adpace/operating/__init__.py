"""What an operator does to a live run: change it, read its history, and save it."""
