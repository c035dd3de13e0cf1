"""What it takes to be let into a cluster: logins, its limits, and why it refuses.

It imports the environment's secrets from `messages`, and kafka-python.
"""
