"""Clicks that stand apart from their ads: in rows of the log, or in a table of their own."""
