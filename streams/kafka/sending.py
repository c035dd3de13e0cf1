"""What an agent passes down to code that must send or compute, but may not know Faust."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

from aiokafka.errors import TopicAuthorizationFailedError

from pacer.errors import RunError
from producers.kafka.topics import acl_hint

Outgoing = tuple[bytes | None, bytes | None, Sequence[tuple[str, bytes]]]
"""A key, a value and headers."""
Reply = TypeVar("Reply")
_SMALL = 20_000


class Sender(Protocol):
    async def publish(self, part: str, records: Iterable[Outgoing]) -> None:
        """Send records to one of the run's topics, and return once Kafka has them all."""


async def compute(size: int, work: Callable[..., Reply], *arguments: Any) -> Reply:
    """Run work on `size` campaigns or candidates, in a thread if it would block the event loop."""
    return work(*arguments) if size < _SMALL else await asyncio.to_thread(work, *arguments)


async def acknowledged(sends: Sequence[Any]) -> list[Any]:
    """Wait until Kafka has each queued send, and raise its failure. Faust would only log it."""
    if not sends:
        return []
    await asyncio.wait(sends)  # Unlike gather, it does not cancel them when it is cancelled.
    for error in [send.exception() for send in sends]:
        if isinstance(error, TopicAuthorizationFailedError):  # Trying again would not help.
            hint = acl_hint(error, "Write on the run's topics")
            raise RunError(f"cannot write to Kafka: {error}{hint}")
        if error is not None:
            raise error
    return [send.result() for send in sends]
