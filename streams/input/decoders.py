"""A decoder for each of a run's topics."""

from collections.abc import Sequence

from pacer.errors import InputError, suggest
from pacer.model.settings import Settings
from producers.readers.settings import ReadSettings
from streams.input.backlog import Decode
from streams.messages.decoder import decoder_for


def decoders_for(
    topics: Sequence[str], settings: Settings, options: ReadSettings
) -> dict[str, Decode]:
    for name in sorted(options.topics.keys() - set(topics)):
        raise InputError(
            f"input.topics has a table for {name!r}, which is not one of the run's topics. "
            f"{suggest(name, topics)}"
        )
    events = settings.reads_events
    return {name: decoder_for(options, settings.timezone, name, events) for name in topics}
