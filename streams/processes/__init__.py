"""A worker process, and the starting and stopping of child processes.

It may import anything else in `streams`.
"""
