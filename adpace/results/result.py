"""A finished run, as Python sees it."""

import json
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from adpace.results.explanation import EXPLANATION, explanation
from adpace.results.figures import headline_rows, largest_campaigns
from adpace.results.recorder import FORMAT_VERSION, empty_table
from pacer.errors import InputError, suggest
from pacer.model.settings import Settings

SUMMARY, SETTINGS = "summary.json", "settings.toml"
WINDOWS, CAMPAIGN_WINDOWS = "windows.parquet", "campaign_windows.parquet"
TABLES = (WINDOWS, CAMPAIGN_WINDOWS, EXPLANATION)
_LONGEST_HINT = 300
_BATCH_ROWS = 250_000
_TYPES = {
    "ran_out": pa.timestamp("us", "UTC"),
    "conflict": pa.string(),
    "budget_group": pa.string(),
}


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
        table = pa.Table.from_pylist([{"campaign": name, **row} for name, row in rows])
        # A column's type must not depend on whether this run left it empty.
        kinds = (
            _TYPES.get(field.name, pa.float64() if pa.types.is_null(field.type) else field.type)
            for field in table.schema
        )
        return table.cast(pa.schema(zip(table.column_names, kinds, strict=True)))

    @cached_property
    def windows(self) -> pa.Table:
        """A row for each window."""
        return self._read(WINDOWS)

    @cached_property
    def campaign_windows(self) -> pa.Table:
        """A row for each campaign and window, with its rules and duals."""
        return self._read(CAMPAIGN_WINDOWS)

    @cached_property
    def explanations(self) -> pa.Table | None:
        """A row for each campaign: its shares of auctions, and other budgets and targets.

        None without a run folder, in steering mode, and in a folder from before these were kept.
        """
        source = self._tables.get(EXPLANATION)
        return self._read(EXPLANATION) if source and source.exists() else None

    def explain(self, campaign: str) -> dict[str, Any]:
        """What held a campaign back, and what it would win with other budgets and targets."""
        campaigns, table = self["campaigns"], self.explanations
        if campaign not in campaigns:
            hint = suggest(str(campaign), campaigns)
            hint = hint if len(hint) < _LONGEST_HINT else f"Its {SUMMARY} lists them."
            raise InputError(f"the run has no campaign {campaign!r}. {hint}")
        rows = [] if table is None else table.filter(pc.field("campaign") == campaign).to_pylist()
        sees_losses = Settings.model_construct(**self.settings).sees_losses
        return explanation(campaign, campaigns[campaign], rows[0] if rows else None, sees_losses)

    def campaign_window_batches(self) -> Iterator[pa.RecordBatch]:
        """`campaign_windows` in pieces, for a run too large to hold at once."""
        for file in self._files(CAMPAIGN_WINDOWS):
            with _opened(file) as opened:
                yield from opened.iter_batches(_BATCH_ROWS)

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
        days = self.get("days") or len(self.windows["day_start"].unique())
        header, rows = largest_campaigns(self.summary, days)
        caption = f"The {len(rows)} of {len(self['campaigns']):,} campaigns that spent most"
        return _html("Summary", (), headline_rows(self.summary)) + _html(caption, header, rows)

    def _named(self, table: str) -> pa.Table:
        if table not in ("campaigns", "windows", "campaign_windows"):
            raise InputError(f"no table {table!r}: choose campaigns, windows or campaign_windows")
        return getattr(self, table)

    def _read(self, name: str) -> pa.Table:
        parts = []
        for file in self._files(name):
            with _opened(file) as opened:
                parts.append(opened.read())
        if not parts:
            return empty_table(by_campaign=name == CAMPAIGN_WINDOWS)
        # A later day may have the duals of another pacer.
        return pa.concat_tables(parts, promote_options="default")

    def _files(self, name: str) -> list[Any]:
        """Return a table's files. A live run's table is a folder, with one for each day."""
        source = self._tables[name]
        folder = isinstance(source, Path) and source.is_dir()
        return sorted(source.glob("[!.]*.parquet")) if folder else [source]


@contextmanager
def _opened(source: Any) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(
            pa.BufferReader(source) if isinstance(source, pa.Buffer) else source
        ) as file:
            yield file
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
    return Result(summary, settings, {name: path / name for name in TABLES})


def _html(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, label: str, *figures: str) -> str:
        cells = "".join(f'<{tag} style="text-align:right">{escape(f)}</{tag}>' for f in figures)
        return f'<tr><th style="text-align:left">{escape(label)}</th>{cells}</tr>'

    head = f"<thead>{line('th', *header)}</thead>" if header else ""
    body = "".join(line("td", *row) for row in rows)
    # The classes keep a notebook from reading a name with dollar signs as a formula.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(caption)}</caption>'
        f"{head}<tbody>{body}</tbody></table>"
    )
