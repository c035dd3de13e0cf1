"""What the cells and rows of an ad account's sheets mean, in our words and in the platforms'.

It imports the readers' columns, formats and values, and no kind of table.
"""
