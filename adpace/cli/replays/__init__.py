"""The commands that replay a log in one process, and report on the result."""
