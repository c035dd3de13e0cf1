"""The meaning of a raw cell: a number, a time, a flag or a name.

It imports the readers' settings, and no format.
"""
