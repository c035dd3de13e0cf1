"""A run's `changes` topic: its messages, and the campaigns and settings that they lead to.

It imports `state` for the run's setup, and `input` to read the topic.
"""
