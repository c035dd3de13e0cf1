"""Runs in which things break, checked at the end: see __main__.py."""
