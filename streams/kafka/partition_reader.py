"""Reads one partition from an offset, in no consumer group, through any broker outage."""

import asyncio
import logging
import resource
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from aiokafka import TopicPartition, errors
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from pacer.errors import InputError, RunError
from producers.kafka.cluster import Cluster
from producers.kafka.records import Records
from producers.kafka.topics import acl_hint
from streams.kafka.aiokafka_private import LeaderClient
from streams.kafka.credentials import aiokafka_options
from streams.messages.record_batches import last_epoch, unpack

_RETRY_SECONDS, _LOG_SECONDS = 0.3, 30
_HOPELESS = (
    errors.AuthenticationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.IncompatibleBrokerVersion,
    errors.InvalidTopicError,
    errors.TopicAuthorizationFailedError,
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    errors.UnsupportedVersionError,
)
"""Only a person can fix these. Every other error is retried, also one that is not known yet."""
_GIVE_UP = (
    "Its totals would be wrong if it went on. To do without those records, save a live run with "
    "`adpace savepoint --out DIR`, and start `adpace worker --restore DIR --run NAME`"
)
_LATEST, _EARLIEST = -1, -2
_FEW_BYTES = 4096
"""So few records are quicker as objects, and need not wait for a kernel to be compiled."""

_log = logging.getLogger("adpace.kafka")


@dataclass(frozen=True)
class _Fetched:
    records: Any
    """A list of objects, or Records."""
    following: int
    end: int
    epoch: int


class PartitionReader:
    def __init__(self, cluster: Cluster, topic: str, partition: int = 0, offset: int = 0) -> None:
        self.offset = offset
        """The next offset to read."""
        self.known_end = 0
        """The end of what could be read at the last fetch."""
        self.furthest = 0, -1
        """The offset up to which it has ever read, and the leader epoch of the last batch there."""
        _raise_file_limit()
        self._at = TopicPartition(topic, partition)
        self._leader = LeaderClient(self._at, aiokafka_options(cluster))
        self._fetching: asyncio.Task[_Fetched] | None = None
        """The fetch from `offset` that is under way."""
        self._as_columns = False

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def seek(self, offset: int) -> None:
        if offset != self.offset:
            self._drop_fetch()
        self.offset = offset

    async def read(self, seconds: float = 1.0) -> list[Any]:
        """Return the next records, or none if none come in time."""
        return await self._read(seconds, as_columns=False) or []

    async def read_columns(self, seconds: float = 1.0) -> Records:
        """Return the next records as columns, for the many small records of a live topic."""
        records = await self._read(seconds, as_columns=True)
        return records or Records.of(self._at.topic, self._at.partition)

    async def first(self) -> int:
        return await self._list_offset(_EARLIEST, committed=True)

    async def end(self) -> int:
        """Ask the broker where the committed records end."""
        return await self._list_offset(_LATEST, committed=True)

    async def high_watermark(self) -> int:
        """Ask the broker for the end, counting also what an open transaction holds back."""
        return await self._list_offset(_LATEST, committed=False)

    async def close(self) -> None:
        self._drop_fetch()
        with suppress(KafkaError, OSError):
            await self._leader.close()

    async def _read(self, seconds: float, as_columns: bool) -> Any:
        if as_columns != self._as_columns:
            self._drop_fetch()
            self._as_columns = as_columns
        clock = asyncio.get_running_loop().time
        deadline = clock() + seconds
        while True:
            fetching = self._fetching = self._fetching or self._start_fetch()
            await asyncio.wait([fetching], timeout=max(deadline - clock(), 0.001))
            if fetching is not self._fetching or not fetching.done():
                return None
            self._fetching = None
            fetched = fetching.result()
            # Transaction markers take offsets too, so the last record does not tell.
            moved, self.offset = fetched.following > self.offset, fetched.following
            self.known_end = fetched.end
            if moved and self.offset > self.furthest[0]:
                self.furthest = self.offset, fetched.epoch
            if self.offset < fetched.end:  # The next comes in while the caller works on these.
                self._fetching = self._start_fetch()
            if moved or clock() >= deadline:
                return fetched.records

    def _start_fetch(self) -> asyncio.Task[_Fetched]:
        task = asyncio.create_task(self._fetch(self.offset))
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return task

    def _drop_fetch(self) -> None:
        fetching, self._fetching = self._fetching, None
        if fetching is not None:
            fetching.cancel()

    async def _fetch(self, offset: int) -> _Fetched:
        while True:
            try:
                data, aborted, end = await self._ask(self._leader.fetch, offset)
                break
            except OffsetOutOfRangeError:
                await self._check_range(offset)
        records, following = await self._parse(data, aborted, offset)
        epoch = last_epoch(data, following)
        await self._check_epoch(epoch, following)
        return _Fetched(records, following, end, epoch)

    async def _parse(self, data: bytes, aborted: Any, offset: int) -> tuple[Any, int]:
        topic, partition = self._at
        if self._as_columns and len(data) > _FEW_BYTES:
            found = await asyncio.to_thread(unpack, topic, partition, data, aborted, offset)
            if found:
                return found
        try:
            records, following = self._leader.parse(data, aborted, offset)
        except KafkaError as error:
            raise RunError(f"cannot read {topic} from offset {offset}: {error}") from None
        return Records.of(topic, partition, records) if self._as_columns else records, following

    async def _check_range(self, offset: int) -> None:
        """Raise an InputError, unless it was only a former leader that lacked this offset."""
        await asyncio.sleep(_RETRY_SECONDS)
        await self._leader.find_leader()
        first, end = await self.first(), await self.high_watermark()
        if not first <= offset <= end:
            cause = "retention has removed it" if first > offset else "the topic was cut short"
            raise InputError(
                f"the run needs offset {offset} of {self._at.topic}, partition "
                f"{self._at.partition}, which now holds {first} to {end}: {cause}. {_GIVE_UP}"
            )

    async def _check_epoch(self, epoch: int, following: int) -> None:
        """Raise an InputError if a new leader has other records where we have read (KIP-320)."""
        until, known = self.furthest
        if -1 in (epoch, known) or epoch == known or (epoch < known and following <= until):
            return
        found = await self._ask(self._leader.epoch_end, known)
        if found is not None and (found[0] != known or found[1] < until):
            raise InputError(
                f"the run has read {self._at.topic}, partition {self._at.partition}, up to offset "
                f"{until} in leader epoch {known}, but the log has since been truncated and "
                f"written again, as after an unclean election. {_GIVE_UP}"
            )

    async def _list_offset(self, which: int, committed: bool) -> int:
        return int(await self._ask(self._leader.list_offset, which, committed))

    async def _ask(self, request: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
        """Repeat a request until the leader answers it."""
        log_at = time.monotonic() + _LOG_SECONDS
        while True:
            try:
                return await request(*arguments)
            except OffsetOutOfRangeError:
                raise
            except _HOPELESS as error:
                hint = acl_hint(error, "Read on the topic")
                raise RunError(f"cannot read {self._at.topic}: {error}{hint}") from None
            except KafkaError as error:
                if time.monotonic() > log_at:
                    _log.warning("cannot read %s, and will go on trying: %s", self._at.topic, error)
                    log_at = time.monotonic() + _LOG_SECONDS
            await asyncio.sleep(_RETRY_SECONDS)
            await self._leader.find_leader()


def _raise_file_limit() -> None:
    """Allow as many open files as the system will, since a reader has two sockets or more."""
    allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (10_240, most):  # macOS refuses its own hard limit.
        with suppress(ValueError, OSError):
            if 0 <= allowed < wanted:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, most))
