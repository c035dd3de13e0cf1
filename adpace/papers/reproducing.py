"""`reproduce`: picks the log, runs a paper's experiments on it, and saves what they find."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from adpace.comparison.runner import Runner
from adpace.config import Config, configure
from adpace.inputs import load_campaigns, load_history, load_log, spool
from adpace.papers.findings import Findings
from adpace.papers.trials import Trials
from adpace.progress import Progress, silent
from adpace.results.run_folder import recording, summary_json
from adpace.runs.planning import schedule_of
from pacer.model.campaigns import Campaign
from producers.log.batch import Chunk
from producers.log.log import Log
from producers.market import Market
from producers.writers import replacing


@dataclass(frozen=True)
class Paper:
    module: str
    searches: int
    """In its default market, which has a campaign for each SEARCHES_A_CAMPAIGN of them."""
    seeds: int


SEARCHES_A_CAMPAIGN = 1_000
MARKETS = ("default", "tight")
PAPERS = {
    "roi": Paper("roi", 400_000, 1),
    "test-bed": Paper("bed", 1_000_000, 5),
    "field-guide": Paper("guide", 400_000, 1),
}
_OWN_COLUMNS = ("pacer", "curve", "min_spend", "roi_form", "roi_target")
_OWN_SETTINGS = (
    *_OWN_COLUMNS,
    *("hindsight", "reset_minute", "wrap_day"),
    *("adaptive.budget_step", "adaptive.min_spend_step", "adaptive.roi_step"),
    *("pid.shape", "pid.proportional", "pid.integral", "pid.derivative", "pid.step_unit"),
)
_log = logging.getLogger("adpace.reproduce")


def synthetic_markets(
    paper: str, presets: Sequence[str], searches: int | None, campaigns: int | None, seed: int
) -> list[Market]:
    searches = PAPERS[paper].searches if searches is None else searches
    usual = min(max(searches // SEARCHES_A_CAMPAIGN, 20), 100_000)
    return [
        Market(searches, usual if campaigns is None else campaigns, seed, preset=preset)
        for preset in dict.fromkeys(presets or MARKETS)
    ]


def reproduce(
    paper: str,
    config: Config,
    logs: Sequence[Any],
    campaigns: Any = None,
    history: Any = None,
    seeds: int | None = None,
    out: str | None = None,
    jobs: int | None = None,
    progress: Progress = silent,
) -> Findings:
    """Reproduce a paper. Each of `logs` is a Market, or a log that goes with `campaigns`."""
    with recording(config, out) as record:
        given = record.config.given
        for key in sorted(given.keys() & set(_OWN_SETTINGS)):
            _log.warning("%s is ignored, since the experiments set it", key)
        kept = {key: value for key, value in given.items() if key not in _OWN_SETTINGS}
        config = configure(kept, {"pacer": "none"}, pacers=config.pacers)
        past = load_history(history, config, progress)

        def on(log: Any) -> Findings:
            market, rows, decoded = _opened(log, campaigns, config, progress)
            runner = Runner(config, rows, decoded, past, jobs, progress)
            trials = Trials(runner, seeds or PAPERS[paper].seeds)
            experiments = import_module(f"{__package__}.{PAPERS[paper].module}.tables")
            findings: Findings = experiments.reproduce(trials)
            source = "the synthetic market" if market else "your log"
            setup: dict[str, Any] = {"paper": paper, "source": source}
            setup |= {"market": market, "searches": _searches(runner), "campaigns": len(rows)}
            setup |= {"seed": config.settings.seed, "seeds": trials.seeds}
            return replace(findings, setup={**setup, **findings.setup})

        first, *others = map(on, logs)
        findings = replace(first, others=others)
        if out is not None:
            for each, stem in zip((findings, *others), stems(findings, out), strict=True):
                _save(each, stem)
        return findings


def stems(findings: Findings, out: str) -> list[Path]:
    """The name of each market's files, without its ending."""
    paper = findings.setup["paper"]
    return [Path(out, paper), *(Path(out, f"{paper}-{each.market}") for each in findings.others)]


def _opened(
    log: Any, campaigns: Any, config: Config, progress: Progress
) -> tuple[str | None, list[Campaign], Log]:
    if isinstance(log, Market):
        return log.preset, log.campaigns(), spool(map(Chunk, log.batches()), progress)
    rows = load_campaigns(campaigns, config)
    for key in _OWN_COLUMNS:
        if any(getattr(row, key) is not None for row in rows):
            _log.warning("the campaigns' own %s is ignored, since the experiments set it", key)
    rows = [row.model_copy(update=dict.fromkeys(_OWN_COLUMNS)) for row in rows]
    return None, rows, load_log(log, config, progress)


def _searches(runner: Runner) -> int:
    """Count the searches. `Log.rows` counts one twice if its rows lie in two chunks."""
    spans = schedule_of(runner.log, runner.config).spans(only_times=True)
    return sum(len(span.batch) for span in spans)


def _save(findings: Findings, stem: Path) -> None:
    from adpace.papers.page import render

    figures = {key: figure.as_json() for key, figure in findings.figures.items()}
    with replacing(stem.with_suffix(".json")) as data, replacing(stem.with_suffix(".html")) as page:
        data.write_bytes(summary_json(findings.as_json() | {"figures": figures}))
        page.write_text(render(findings), "utf-8")
