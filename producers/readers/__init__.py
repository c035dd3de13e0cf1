"""Logs and sheets as people have them. It imports `pacer`, and `log` for its batches.

Every format becomes `Rows` (raw cells that know their place), and `Cells` gives them their
meaning, so a value reads the same from any format.
"""
