"""A run of one partition's records as columns, so that a message costs no Python object."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa

from pacer.units import Ints


@dataclass(frozen=True)
class Records:
    topic: str
    partition: int
    offset: Ints
    timestamp: Ints
    """Kafka's own, in milliseconds. It is -1 where the record has none."""
    key: pa.BinaryArray
    value: pa.BinaryArray

    @classmethod
    def of(cls, topic: str, partition: int, records: Sequence[Any] = ()) -> Self:
        """From a client's record objects."""
        stamps = [-1 if record.timestamp is None else record.timestamp for record in records]
        return cls(
            topic,
            partition,
            np.array([record.offset for record in records], np.int64),
            np.array(stamps, np.int64),
            pa.array([record.key for record in records], pa.binary()),
            pa.array([record.value for record in records], pa.binary()),
        )

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, rows: slice) -> Self:
        """A view, with no copy."""
        columns = (self.offset, self.timestamp, self.key, self.value)
        return type(self)(self.topic, self.partition, *(column[rows] for column in columns))

    def take(self, rows: Ints | Sequence[int]) -> Self:
        """A copy of these rows, which keeps no other row's memory alive."""
        rows = np.asarray(rows, np.int64)
        return type(self)(
            self.topic,
            self.partition,
            self.offset[rows],
            self.timestamp[rows],
            self.key.take(rows),
            self.value.take(rows),
        )
