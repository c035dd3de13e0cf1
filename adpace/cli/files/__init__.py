"""The commands that make, convert and inspect files."""
