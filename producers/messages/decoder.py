"""A topic's messages as a batch, whichever format each of them is in."""

from collections.abc import Callable

import pyarrow as pa

from producers.messages.event_check import EventCheck
from producers.messages.registry import RegistryAway
from producers.messages.searches import Decoded, decode_messages
from producers.readers.settings import ReadSettings

__all__ = ["Decoded", "RegistryAway", "decoder_for"]


def decoder_for(
    options: ReadSettings, timezone: str, topic: str, events: bool
) -> Callable[[pa.BinaryArray], Decoded]:
    """Bad data never raises, and no message's verdict depends on another. It is thread-safe."""
    own = options.topics.get(topic)
    if own is not None:
        given = own.model_dump(exclude={"type"}, exclude_none=True)
        options = options.model_copy(update=given | {"columns": options.columns | own.columns})
    if events:
        check = EventCheck(options, timezone, own.type if own else None)
        return lambda values: check.decode(values.to_pylist())
    return lambda values: decode_messages(values.to_pylist(), options, timezone)
