"""What closed windows add up to: the summary, pacing errors, explanations and what-ifs.

It may import anything else in `pacer`, and nothing here changes a result.
"""
