"""A replay, a shadow run and a steering run: how each reads, bills and publishes a window."""
