"""What steering mode publishes for ad servers.

It imports `state` and the agents' app.
"""
