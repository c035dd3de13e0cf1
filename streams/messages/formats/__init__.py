"""The formats that a message may have: how to tell which, and how to turn it into JSON.

This is the careful way, a message at a time. It imports the registry and the readers.
"""
