"""A run folder, read back a window at a time into what the live page draws."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import tomli_w

from adpace.page.data import table
from adpace.page.data.campaign_charts import VERDICTS, campaign_charts, explanation_view
from adpace.page.data.campaign_info import CampaignInfo, roi_limits
from adpace.page.data.history import History
from adpace.page.data.window import Window
from adpace.results.result import Result
from pacer.engine.won import COLUMNS, UNITS, Won
from pacer.errors import InputError
from pacer.model.calendar import Calendar, to_ts
from pacer.model.campaigns import ALWAYS
from pacer.units import SECOND, Array

_SNAPSHOTS = 96
_CHARTED_CAMPAIGNS = 2_000
Columns = dict[str, Array]


def run_view(result: Result) -> dict[str, Any]:
    settings, rows = result.settings, list(result["campaigns"].values())
    calendar = Calendar(settings["window_seconds"], settings["timezone"], settings["reset_minute"])
    windows = _columns(result.windows)
    if not len(days := windows["day_start"]):
        raise InputError("the run ended before its first window closed: there is nothing to show")
    info = _info(result["campaigns"])
    history = History(
        (int(days[0]), calendar.day_of(days[-1]).end), info, most_snapshots=_SNAPSHOTS
    )
    for window in _windows(result, windows, calendar, info):
        history.add(window)

    campaign_totals = history.campaign_totals
    figures, limited = table.standings(campaign_totals), table.limited_by_budget(campaign_totals)
    # The first by either order: furthest off pace, or spent most.
    orders = (np.argsort(np.argsort(-figures[key], kind="stable")) for key in ("urgency", "spend"))
    charted = np.argsort(np.minimum(*orders), kind="stable")[:_CHARTED_CAMPAIGNS]
    times, charts = campaign_charts(campaign_totals, charted)
    if (explained := result.explanations) is not None:
        places = pc.index_in(info.names.take(charted), explained["campaign"].combine_chunks())
        for chart, row in zip(charts, explained.take(places).to_pylist(), strict=True):
            if row["campaign"] is not None:
                chart["explanation"] = explanation_view(row, campaign_totals.days)
    return {
        "run": {
            "pacers": info.pacers,
            "campaigns": len(info),
            "limited": int(limited.sum()),
            "days": campaign_totals.days,
            "timezone": calendar.timezone,
            "span": [ts // SECOND for ts in history.span],
        },
        "now": campaign_totals.now // SECOND,
        "headline": {key: value for key, value in result.items() if key != "campaigns"},
        "settings": tomli_w.dumps(settings),
        "lines": history.lines(limited),
        "columns": table.columns_of(info, figures, np.arange(len(info))),
        "pacers": info.pacer.tolist(),
        "verdicts": {
            str(number): said
            for number, row in enumerate(rows)
            if (said := {key: row[key] for key in VERDICTS if row.get(key)})
        },
        "times": times,
        "charts": dict(zip(map(str, charted.tolist()), charts, strict=True)),
    }


def _info(campaigns: dict[str, dict[str, Any]]) -> CampaignInfo:
    def column(name: str, dtype: Any, default: Any = None) -> Array:
        return np.array([row.get(name, default) for row in campaigns.values()], dtype)

    # A summary that does not state its limits leaves the ROI chart without one.
    bound = ~np.isnan(column("roi_violation", float)) & (column("roi_form", object) == "none")
    limits = roi_limits(
        column("roi_form", "U11", "none"),
        column("roi_target", float),
        column("target_cpa", float),
        bound,
    )
    start, end = (np.full(len(campaigns), ts) for ts in ALWAYS)
    ids, idle = np.array(list(campaigns), object), column("days", int, 1) == 0
    groups = np.array([row.get("budget_group") or "" for row in campaigns.values()], object)
    budgets = column("budget", float), column("budget_type", object, "daily"), groups
    schedule = np.full(len(ids), "", object)
    return CampaignInfo(ids, *budgets, schedule, column("pacer", object), *limits, start, end, idle)


def _windows(
    result: Result, market: Columns, calendar: Calendar, info: CampaignInfo
) -> Iterator[Window]:
    ran_out = defaultdict(list)
    for number, row in enumerate(result["campaigns"].values()):
        if row["ran_out"]:
            ran_out[to_ts(datetime.fromisoformat(row["ran_out"]))].append(number)
    coming = _by_window(result.campaign_window_batches(), info)
    ahead = next(coming, None)
    for at, start in enumerate(market["window_start"].tolist()):
        own: Columns = dict.fromkeys(("campaign", *COLUMNS), np.zeros(0, np.int64))
        if ahead is not None and ahead["window_start"][0] == start:
            own, ahead = ahead, next(coming, None)
        day = calendar.day_of(start)
        end = day.window(day.index_of(start))[1]
        won = np.column_stack([own[name] for name in COLUMNS]) * UNITS
        yield Window(
            day.start,
            start,
            end,
            searches=market["searches"][at],
            target=market["target"][at],
            in_budget=market["in_budget"][at],
            won=Won(own["campaign"], np.rint(won)),
            ran_out=np.array(ran_out.get(end, ()), np.int64),
            trace=_trace(own),
        )
    if ahead is not None:
        raise ValueError("its two tables are of different runs")


def _by_window(batches: Iterable[pa.RecordBatch], info: CampaignInfo) -> Iterator[Columns]:
    def pieces() -> Iterator[Columns]:
        for batch in batches:
            numbers = pc.index_in(batch["campaign"], info.names)
            if numbers.null_count:
                raise ValueError("its tables name a campaign that its summary lacks")
            columns = _columns(batch.drop_columns("campaign")) | {"campaign": numbers.to_numpy()}
            edges = np.flatnonzero(np.diff(columns["window_start"])) + 1
            for first, stop in pairwise([0, *edges.tolist(), len(batch)]):
                yield {name: column[first:stop] for name, column in columns.items()}

    for _, group in groupby(pieces(), lambda piece: piece["window_start"][0]):
        parts = list(group)
        yield {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _trace(own: Columns) -> Columns:
    """Return a window's trace, if any. It has a row for each campaign of its time, in order."""
    if "throttle" not in own or np.isnan(own["throttle"][0]):
        return {}
    return {name: own[name] for name in own if name not in ("window_start", "campaign", *COLUMNS)}


def _columns(rows: pa.Table | pa.RecordBatch) -> Columns:
    return {
        name: np.asarray(column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column)
        for name, column in zip(rows.column_names, rows.columns, strict=True)
    }
