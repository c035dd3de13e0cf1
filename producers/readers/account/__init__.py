"""What the cells and rows of an ad account's sheets mean, in our words and in the platforms'.

It imports the readers' columns, settings, hints, formats and values.
"""
