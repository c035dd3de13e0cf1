"""`simulate`: a log and its campaigns in, a result out, in one process."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import pyarrow as pa

from adpace.caveats import warn_first
from adpace.config import Config, configure, from_file
from adpace.inputs import load_campaigns, load_history, load_log
from adpace.progress import Progress, silent
from adpace.results.result import Result
from adpace.results.run_folder import recording
from adpace.runs.driver import drive
from adpace.runs.planning import prepare
from pacer.reports.summary import Aggregator, Observer


def simulate(
    log: Any,
    campaigns: Any,
    *,
    history: Any = None,
    out: str | PathLike[str] | None = None,
    config: str | PathLike[str] | None = None,
    auctions: bool = False,
    **settings: Any,
) -> Result:
    """Replay a log under a pacer.

    `log`, `campaigns` and `history` are paths, or pandas, Polars or Arrow tables. `out` is a run
    folder to write, and `config` a TOML file of settings. `auctions` also writes each ad shown
    to the run folder. Any other keyword is a setting, and a pacer's table is a dict:

        result = adpace.simulate("searches.parquet", "campaigns.csv", pacer="adaptive",
                                 slots=3, adaptive={"budget_step": 0.001})
        result["clicks"], result.to_pandas()
    """
    with recording(configure(from_file(config), settings), out) as record:
        observers: list[Observer] = [record, record.auction_writer()] if auctions else [record]
        aggregator = run(record.config, log, campaigns, history, observers)
        return record.finish(aggregator.summary())


def run(
    config: Config,
    log: Any,
    campaigns: Any,
    history: Any = None,
    observers: Sequence[Observer] = (),
    progress: Progress = silent,
) -> Aggregator:
    """A simulation that keeps no tables. A log may also be one that `load_log` has decoded."""
    rows = load_campaigns(campaigns, config)
    decoded = load_log(log, config, progress)
    past = load_history(history, config, progress)
    warn_first(decoded, config, rows)
    return drive(*prepare(config, rows, decoded, past), observers, progress, threads=pa.cpu_count())
