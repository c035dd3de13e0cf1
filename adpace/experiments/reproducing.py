"""`reproduce`: picks the log, runs a paper's experiments on it, and saves what they find."""

import logging
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from adpace.comparison.runner import Runner
from adpace.config import Config, configure
from adpace.experiments.findings import Findings
from adpace.experiments.trials import Trials
from adpace.inputs import load_campaigns, load_history, load_log, spool
from adpace.progress import Progress, silent
from adpace.results.run_folder import recording, summary_json
from adpace.runs.planning import schedule_of
from producers.log.batch import Chunk
from producers.market import Market
from producers.writers import replacing


@dataclass(frozen=True)
class Paper:
    module: str
    searches: int
    """In its default market, which has a campaign for each SEARCHES_A_CAMPAIGN of them."""
    seeds: int


SEARCHES_A_CAMPAIGN = 1_000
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


def default_market(paper: str, searches: int | None, campaigns: int | None, seed: int) -> Market:
    searches = PAPERS[paper].searches if searches is None else searches
    usual = min(max(searches // SEARCHES_A_CAMPAIGN, 20), 100_000)
    return Market(searches, usual if campaigns is None else campaigns, seed)


def reproduce(
    paper: str,
    config: Config,
    log: Any,
    campaigns: Any = None,
    history: Any = None,
    seeds: int | None = None,
    out: str | None = None,
    jobs: int | None = None,
    progress: Progress = silent,
) -> Findings:
    """`log` is a Market, or else a log that `campaigns` goes with."""
    with recording(config, out) as record:
        given = record.config.given
        for key in sorted(given.keys() & set(_OWN_SETTINGS)):
            _log.warning("%s is ignored, since the experiments set it", key)
        kept = {key: value for key, value in given.items() if key not in _OWN_SETTINGS}
        config = configure(kept, {"pacer": "none"}, pacers=config.pacers)

        if isinstance(log, Market):
            source, rows = "the synthetic market", log.campaigns()
            decoded = spool(map(Chunk, log.batches()), progress)
        else:
            source, rows = "your log", load_campaigns(campaigns, config)
            decoded = load_log(log, config, progress)
        for key in _OWN_COLUMNS:
            if any(getattr(row, key) is not None for row in rows):
                _log.warning("the campaigns' own %s is ignored, since the experiments set it", key)
        rows = [row.model_copy(update=dict.fromkeys(_OWN_COLUMNS)) for row in rows]

        runner = Runner(
            config, rows, decoded, load_history(history, config, progress), jobs, progress
        )
        trials = Trials(runner, seeds or PAPERS[paper].seeds)
        findings = import_module(f"{__package__}.{PAPERS[paper].module}.tables").reproduce(trials)
        setup = {"paper": paper, "source": source, "searches": _searches(runner)}
        setup |= {"campaigns": len(rows), "seed": config.settings.seed, "seeds": trials.seeds}
        findings = replace(findings, setup=setup | findings.setup)
        if out is not None:
            _save(findings, Path(out, paper))
        return findings


def _searches(runner: Runner) -> int:
    """`Log.rows` would count a search twice if its rows lie in two chunks."""
    spans = schedule_of(runner.log, runner.config).spans(only_times=True)
    return sum(len(span.batch) for span in spans)


def _save(findings: Findings, stem: Path) -> None:
    from adpace.experiments.page import render

    figures = {key: figure.as_json() for key, figure in findings.figures.items()}
    with replacing(stem.with_suffix(".json")) as data, replacing(stem.with_suffix(".html")) as page:
        data.write_bytes(summary_json(findings.as_json() | {"figures": figures}))
        page.write_text(render(findings), "utf-8")
