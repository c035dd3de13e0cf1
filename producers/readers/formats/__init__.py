"""Each file format as rows of raw cells. `tables` picks the format.

It imports the readers' columns, settings and values, and no kind of table.
"""
