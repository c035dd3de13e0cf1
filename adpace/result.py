"""A finished run, as Python sees it."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from adpace.figures import headline_rows
from adpace.recorder import FORMAT_VERSION
from pacer.errors import InputError

SUMMARY, SETTINGS = "summary.json", "settings.toml"
WINDOWS, CAMPAIGN_WINDOWS = "windows.parquet", "campaign_windows.parquet"
_SHOWN_CAMPAIGNS = 10


class Result(Mapping[str, Any]):
    """The summary, as `--json` prints it (`result["spend"]`), and the run's tables."""

    def __init__(
        self, summary: dict[str, Any], settings: dict[str, Any], tables: Mapping[str, Any]
    ) -> None:
        self.summary = summary
        self.settings = settings
        self._tables = tables

    def __getitem__(self, key: str) -> Any:
        return self.summary[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.summary)

    def __len__(self) -> int:
        return len(self.summary)

    @cached_property
    def campaigns(self) -> pa.Table:
        """A row for each campaign."""
        rows = self.summary["campaigns"].items()
        return pa.Table.from_pylist([{"campaign": name, **row} for name, row in rows])

    @cached_property
    def windows(self) -> pa.Table:
        """A row for each window."""
        return self._read(WINDOWS)

    @cached_property
    def campaign_windows(self) -> pa.Table:
        """A row for each campaign and window, with its rules and duals."""
        return self._read(CAMPAIGN_WINDOWS)

    def to_pandas(self, table: str = "campaigns") -> Any:
        """`campaigns`, `windows` or `campaign_windows`, as a pandas DataFrame."""
        return self._named(table).to_pandas()

    def to_polars(self, table: str = "campaigns") -> Any:
        """`campaigns`, `windows` or `campaign_windows`, as a Polars DataFrame."""
        import polars

        return polars.from_arrow(self._named(table))

    def __repr__(self) -> str:
        figures = ", ".join(f"{key}={self[key]}" for key in ("searches", "clicks", "spend"))
        return f"Result({figures}, digest={self['digest'][:12]!r})"

    def _repr_html_(self) -> str:
        columns = ("budget", "spend", "impressions", "clicks", "ran_out")
        largest = sorted(self["campaigns"].items(), key=lambda pair: -pair[1]["spend"])
        rows = [
            (name, *("" if row[key] is None else row[key] for key in columns))
            for name, row in largest[:_SHOWN_CAMPAIGNS]
        ]
        caption = f"The {len(rows)} of {len(largest):,} campaigns that spent most"
        return _html("Summary", headline_rows(self.summary)) + _html(
            caption, [("campaign", *columns), *rows]
        )

    def _named(self, table: str) -> pa.Table:
        if table not in ("campaigns", "windows", "campaign_windows"):
            raise InputError(f"no table {table!r}: choose campaigns, windows or campaign_windows")
        return getattr(self, table)

    def _read(self, name: str) -> pa.Table:
        source = self._tables[name]
        try:
            return pq.read_table(
                pa.BufferReader(source) if isinstance(source, pa.Buffer) else source
            )
        except (OSError, pa.ArrowInvalid) as error:
            raise InputError(f"cannot read {source}: {error}") from None


def load(folder: str | PathLike[str]) -> Result:
    """Open a run folder that `--out` wrote."""
    path = Path(folder)
    try:
        summary = json.loads((path / SUMMARY).read_bytes())
        settings = tomllib.loads((path / SETTINGS).read_text("utf-8"))
    except OSError as error:
        raise InputError(
            f"{path} is not a run folder: {error.filename}: {error.strerror}"
        ) from None
    except ValueError as error:
        raise InputError(f"the run folder {path} is damaged: {error}") from None
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path / SUMMARY} has format version {version}, and this adpace reads {FORMAT_VERSION}"
        )
    return Result(summary, settings, {name: path / name for name in (WINDOWS, CAMPAIGN_WINDOWS)})


def _html(caption: str, rows: list[Any]) -> str:
    lines = ("".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><caption>{escape(caption)}</caption>{body}</table>"
