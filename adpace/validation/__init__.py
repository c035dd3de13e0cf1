"""`validate`: a replay beside what the log itself says, and the likely cause of a gap.

It may import `adpace.runs`, but not `adpace.comparison`, which shows its verdict.
"""
