"""Candidates for a log of queries, from a keyword sheet or from logged recall sets."""
