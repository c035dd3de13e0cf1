"""What a log's own pacer and auction did, as far as the log tells.

It imports `pacer`, `producers.log` and the readers' settings.
docs/explanation/paced-logs.md has the method.
"""
