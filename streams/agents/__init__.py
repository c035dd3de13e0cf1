"""The auction, pacing and sink agents, and the Faust app that each is built on.

An agent decodes, calls the engine and sends. It imports `input`, `state` and `steering`.
"""
