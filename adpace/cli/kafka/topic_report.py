"""What `adpace inspect --topic` finds, and how it is shown."""

from collections.abc import Iterator, Sequence
from typing import Any

import tomli_w

from adpace.config import Config
from adpace.inputs import load_campaigns
from producers.kafka.cluster import Cluster
from streams.messages.registry import use_registry
from streams.messages.sampling import inspect_topic
from streams.topology import check_topic_name

_SHOWN = 12


def inspect_topics(
    kafka: str, topics: Sequence[str], registry: str | None, sheet: str | None, config: Config
) -> dict[str, Any]:
    """Inspect some topics, and make one proposal for them all."""
    for topic in topics:
        check_topic_name(topic)
    if registry:
        use_registry(registry)
    known = {row.campaign for row in load_campaigns(sheet, config)} if sheet else None
    cluster = Cluster.at(kafka)
    cluster.check()
    found = [
        inspect_topic(cluster, topic, config.settings, config.input, known) for topic in topics
    ]
    proposal: dict[str, Any] = {}
    for each in found:
        proposal = _joined(proposal, each.pop("proposal"))
    return {"topics": found, "proposal": proposal}


def _joined(one: Any, other: Any) -> Any:
    if isinstance(one, dict):
        return one | {k: _joined(one[k], its) if k in one else its for k, its in other.items()}
    return list(dict.fromkeys(one + other)) if isinstance(one, list) else one


def topic_lines(found: dict[str, Any]) -> Iterator[str]:
    for topic in found["topics"]:
        yield f"{topic['topic']} holds {topic['holds']}"
        if "as_set" in topic:
            sampled = f"{topic['sampled']:,} of about {topic['offsets']:,} messages, the newest"
            yield from _pairs({"sampled": sampled, "formats": _counts(topic["formats"])})
            yield from ("", "With the present settings", *_outcome(topic["as_set"]))
        if "as_proposed" in topic:
            yield from ("", "With the proposed settings", *_outcome(topic["as_proposed"]))
        yield ""
    if found["proposal"]:
        yield from (
            "# Proposed for adpace.toml. These are guesses: check the fields and units.",
            "",
        )
        yield from tomli_w.dumps(found["proposal"]).splitlines()
    else:
        yield "There is no setting to propose."


def _outcome(outcome: dict[str, Any]) -> Iterator[str]:
    columns = outcome["columns"].items()
    ranges = outcome.get("ranges", {}).items()
    yield from _pairs(
        {
            "read": f"{outcome['good']:,} good, {outcome['rejected']:,} rejected",
            "columns": ", ".join(n if n == its else f"{n} from {its!r}" for n, its in columns),
            "ignored": _some(outcome["ignored"]),
            "types": _counts(outcome.get("types", {})),
            "time": "first" in outcome and f"{outcome['first']} to {outcome['last']}",
            **{name: f"{least:,.6g} to {most:,.6g}" for name, (least, most) in ranges},
            "campaigns": outcome.get("campaigns"),
            "not in the sheet": _some(outcome.get("unknown_campaigns", [])),
        }
    )
    yield from (f"  - {count:,}: {reason}" for reason, count in outcome["reasons"].items())


def _some(names: list[str]) -> str:
    more = f", and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + more


def _counts(counts: dict[str, int]) -> str:
    return _some([f"{count:,} {name}" for name, count in counts.items()])


def _pairs(values: dict[str, Any]) -> Iterator[str]:
    return (f"  {name:<9}  {value}" for name, value in values.items() if value)
