"""Reading and writing Kafka from asyncio, with no agent: a partition's reader, and logins."""
