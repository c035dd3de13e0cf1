"""A finished comparison, as Python sees it and as comparison.json keeps it."""

import json
from collections.abc import Iterator, Mapping
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from adpace.comparison.details import detail_grids
from adpace.comparison.grid import HEADINGS, Grid, change_cell, level_cell
from adpace.results.run_folder import REPORT, summary_json
from pacer.errors import InputError
from pacer.reports.metrics import METRICS
from producers.writers import replacing

FORMAT_VERSION = 1
FILE = "comparison.json"
_RATED = [name for name, metric in METRICS.items() if metric.better is not None]
COMPARED = tuple(dict.fromkeys([*HEADINGS, "value", "overdelivery", "ran_out", *_RATED]))
"""In the order of comparison.json. `ran_out` is a count of campaigns, which only it has."""
_FIGURES = ("mean", "change", "low", "high")


class Comparison(Mapping[str, Any]):
    """The summary, as `--json` prints it: `result["arms"][1]["metrics"]["clicks"]["change"]`."""

    def __init__(
        self, summary: dict[str, Any], settings: dict[str, Any], windows: list[dict[str, list[Any]]]
    ) -> None:
        self.summary = summary
        self.settings = settings
        """The baseline's."""
        self.windows = windows
        """For each arm: `window_start`, `searches`, and the market's mean `spend` over seeds."""

    def __getitem__(self, key: str) -> Any:
        return self.summary[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.summary)

    def __len__(self) -> int:
        return len(self.summary)

    def to_arrow(self) -> pa.Table:
        """A row for each arm and metric, with a column for each swept setting."""
        pairs = [(arm, metric) for arm in self["arms"] for metric in arm["metrics"]]
        columns = {"arm": pa.array([arm["name"] for arm, _ in pairs])}
        columns["pacer"] = pa.array([arm["pacer"] for arm, _ in pairs])
        for key in dict.fromkeys(key for arm in self["arms"] for key in arm["settings"]):
            values = [arm["settings"].get(key) for arm, _ in pairs]
            try:
                columns[key] = pa.array(values)
            except (pa.ArrowInvalid, pa.ArrowTypeError):  # As min_spend = 0.5, "baseline" mixes.
                columns[key] = pa.array([None if v is None else str(v) for v in values])
        columns["metric"] = pa.array([metric for _, metric in pairs])
        for name in _FIGURES:
            figures = [arm["metrics"][metric][name] for arm, metric in pairs]
            columns[name] = pa.array(figures, pa.float64())
        return pa.table(columns)

    def by_campaign(self) -> pa.Table:
        """A row for each arm, campaign and metric."""
        return pa.Table.from_pylist(
            [
                {"arm": arm["name"], "campaign": campaign, "metric": metric, **figures}
                for arm in self["arms"]
                for campaign, metrics in arm.get("campaigns", {}).items()
                for metric, figures in metrics.items()
            ]
        )

    def to_pandas(self) -> Any:
        return self.to_arrow().to_pandas()

    def to_polars(self) -> Any:
        import polars

        return polars.from_arrow(self.to_arrow())

    def grid(self) -> Grid:
        """The baseline's figures, and under them each other arm's changes."""
        baseline, *others = self["arms"]
        shown = [name for name in HEADINGS if name in baseline["metrics"]]  # It may be stored.
        levels = (level_cell(name, baseline["metrics"][name]["mean"]) for name in shown)
        rows = [[baseline["name"], *levels]]
        for arm in others:
            varies = arm["varies"] or baseline["varies"]
            rows.append([arm["name"], *(change_cell(arm["metrics"][m], varies) for m in shown)])
        title = f"Change against {baseline['name']}"
        if any(arm["varies"] for arm in self["arms"]):
            title += (
                f", ± a paired {self['confidence']:.0%} interval over {len(self['seeds'])} seeds"
            )
        notes = ["PE is the pacing error, and WPE the weighted pacing error.", *self["notes"]]
        return Grid(title, ["", *(HEADINGS[name] for name in shown)], rows, notes)

    def grids(self) -> list[Grid]:
        """`grid`, and then the changes across days, the winners and losers, and the groups."""
        return [self.grid(), *detail_grids(self.summary)]

    def warnings(self) -> list[str]:
        """What the log cannot answer, to be read before the figures."""
        return [f"Warning: {line}" for line in self.summary.get("warnings", ())]

    def closing_lines(self) -> list[str]:
        """How well a replay gives back the log, and then which arm leads."""
        return [line for key in ("validation", "conclusion") if (line := self.summary.get(key))]

    def __repr__(self) -> str:
        grids = (grid.text() for grid in self.grids())
        return "\n".join([*self.warnings(), *grids, *self.closing_lines()])

    def _repr_html_(self) -> str:
        first = (f"<p><strong>{escape(line)}</strong></p>" for line in self.warnings())
        lines = (f"<p>{escape(line)}</p>" for line in self.closing_lines())
        return "".join([*first, *(grid.html() for grid in self.grids()), *lines])

    def write(self, folder: Path) -> None:
        arms = [arm | {"windows": own} for arm, own in zip(self["arms"], self.windows, strict=True)]
        replaces = (folder / FILE).exists()
        with replacing(folder / FILE) as draft:
            draft.write_bytes(
                summary_json(self.summary | {"settings": self.settings, "arms": arms})
            )
        if replaces:
            (folder / REPORT).unlink(missing_ok=True)  # It shows the comparison that was here.

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Self:
        """Open a folder that `--out` wrote."""
        path = Path(folder, FILE)
        try:
            stored = json.loads(path.read_bytes())
            if (version := stored["format_version"]) == FORMAT_VERSION:
                windows = [arm.pop("windows") for arm in stored["arms"]]
                return cls(stored, stored.pop("settings"), windows)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged: {type(error).__name__}: {error}") from None
        raise InputError(
            f"{path} has format version {version}, and this adpace reads {FORMAT_VERSION}"
        )
