"""What each command that runs a pacer does, apart from its flags and its printing.

It may import `results`, `page` and the packages below `adpace`.
"""
