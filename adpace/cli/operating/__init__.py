"""The commands that look after a live run: change it, halt it, and read or save it."""
