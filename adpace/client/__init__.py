"""The ad server's side of steering: follow the rules topic, and score candidates by it.

`rule` and `book` are plain Python, to be read beside a port. `following` imports the Kafka client.
"""

from adpace.client.book import RuleBook
from adpace.client.following import RulesClient
from adpace.client.rule import Rule

__all__ = ["Rule", "RuleBook", "RulesClient"]
