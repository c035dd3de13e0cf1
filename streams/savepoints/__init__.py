"""Saves all that a live run needs to a folder, and starts a run from one on any cluster."""
