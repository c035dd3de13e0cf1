"""What a run's windows and events add up to, and how a change of campaigns carries over.

It may import anything else in `pacer`.
"""
