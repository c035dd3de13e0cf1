"""Steering mode's messages: what the user's own ad server did."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from pacer.accounting.events import KINDS, Events
from pacer.campaigns import Campaigns
from pacer.units import MAX_BID, MAX_SLOTS
from producers.log.batch import text_keys
from producers.messages.searches import Decoded, parse_time
from producers.readers.settings import MONEY_DIGITS, ReadSettings
from producers.readers.values.numbers import shift

_Money = Annotated[float, Field(ge=0)]
_MONEY = ("price", "value")
_Name = Annotated[str, Field(min_length=1)] | int
_SCHEMA = pa.schema(
    [
        ("id", pa.string()),
        ("ts", pa.int64()),
        ("kind", pa.int8()),
        ("campaign", pa.string()),
        *((name, pa.float64()) for name in ("price", "pctr", "value")),
        ("slots", pa.int64()),
    ]
)


class _Event(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)
    id: _Name
    ts: str | int | float


class _Search(_Event):
    type: Literal["search"]
    slots: int = Field(default=1, ge=0, le=MAX_SLOTS)


class _Click(_Event):
    type: Literal["click"]
    campaign: _Name
    price: _Money


class _Impression(_Event):
    type: Literal["impression"]
    campaign: _Name
    price: _Money
    pctr: float = Field(ge=0, le=1)
    value: _Money | None = None


_EVENT: TypeAdapter[Any] = TypeAdapter(
    Annotated[_Search | _Click | _Impression, Field(discriminator="type")]
)


def decode_events(values: Sequence[bytes | None], options: ReadSettings, timezone: str) -> Decoded:
    """Like `decode_messages`. An id is prefixed with its type: a click may share its ad's."""
    rows, origins, faults = [], [], []
    digits = MONEY_DIGITS[options.money_unit]
    most = MAX_BID * 10**digits
    for place, value in enumerate(values):
        try:
            event = _EVENT.validate_json(value or b"")
            ts = parse_time(event.ts, options, timezone)
        except ValidationError as error:
            fault = error.errors()[0]
            faults.append((place, ": ".join([*map(str, fault["loc"][1:2]), fault["msg"]])))
        except ValueError as error:
            faults.append((place, f"ts: {error}"))
        else:
            row = vars(event) | {"id": f"{event.type}/{event.id}", "ts": ts}
            row |= {"kind": KINDS.index(event.type), "campaign": str(row.get("campaign", ""))}
            if over := [name for name in _MONEY if (row.get(name) or 0) > most]:
                faults.append((place, f"{over[0]}: should be at most {most:,.0f}"))
                continue
            rows.append(row)
            origins.append(place)
    batch = pa.RecordBatch.from_pylist(rows, _SCHEMA)
    for name in _MONEY:
        money = pa.array(shift(batch[name].to_numpy(False), digits), from_pandas=True)
        batch = batch.set_column(_SCHEMA.get_field_index(name), name, money)
    return Decoded(batch, np.array(origins, np.int64), faults)


def to_events(batch: pa.RecordBatch, campaigns: Campaigns) -> Events:
    price, pctr, value = (batch[name].to_numpy(False) for name in ("price", "pctr", "value"))
    return Events(
        kind=batch["kind"].to_numpy(),
        campaign=campaigns.find(text_keys(batch["campaign"])),
        price=price,
        pctr=pctr,
        value=value,
        slots=batch["slots"].fill_null(0).to_numpy(),
    )
