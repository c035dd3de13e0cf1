from dataclasses import replace
from typing import TYPE_CHECKING

import click

from adpace.cli import options
from adpace.results.terminal import progress_bars

if TYPE_CHECKING:
    from adpace.config import Config


@click.command("replay")
@click.argument("log", nargs=-1, required=True)
@options.kafka(required=True)
@options.topic
@options.replay("2, or the topic's own")
@click.option("--campaigns", metavar="FILE", help="Needed only for the forecast of click-op.")
@options.pacer
@options.settings
@options.history
@click.option("--json", "as_json", is_flag=True, help="Print what was sent as one JSON object.")
def command(
    log: tuple[str, ...],
    kafka: str,
    topic: str,
    partitions: int | None,
    speed: float | None,
    wire: str,
    campaigns: str | None,
    config: "Config",
    history: str | None,
    as_json: bool,
) -> None:
    """Send a log to a topic, for `adpace worker`. Run again, it resumes where it stopped."""
    import orjson

    from adpace.inputs import chosen_step_units, load_campaigns, load_history, load_log, schedule_of
    from adpace.runs.planning import make_plan
    from adpace.runs.stream import header_for
    from producers.kafka.cluster import Cluster
    from producers.replay.replayer import Sending, fingerprint, open_topic, replay
    from streams.topology import Topology

    Topology(topic)
    cluster = Cluster.at(kafka)
    cluster.check()
    rows = load_campaigns(campaigns, config) if campaigns else None
    with progress_bars() as progress:
        schedule = schedule_of(load_log(list(log), config, progress), config, rows)
        past = load_history(history, config, progress)
        plan = make_plan(config, None, schedule, past)
        if rows is not None:
            learnt = make_plan(config, rows, schedule, past)
            plan = replace(plan, forecast=learnt.forecast, memory=learnt.memory)
        count = open_topic(cluster, topic, partitions).partitions
        header = header_for(config, plan, fingerprint(schedule, plan, f"{wire} {count}"))
        header.settings.update(chosen_step_units(config, rows, schedule.log))
        total = int(plan.searches.sum())
        sending = Sending(wire, speed, on_sent=lambda sent: progress("Replaying", sent, total))
        replay(cluster, topic, schedule, header, sending)
    if as_json:
        click.echo(orjson.dumps({"topic": topic, "partitions": count, "searches": total}))
    else:
        click.echo(f"{topic} holds all {total:,} searches.")
