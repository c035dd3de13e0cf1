"""A worker process, and the starting and stopping of child processes."""
