"""`campaign` and `settings`: each change is checked against the run, and only then sent to it."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from adpace.config import Config, configure
from adpace.inputs import load_campaigns
from adpace.runs.join import find_run, join_run
from pacer.model.calendar import to_iso
from pacer.model.campaigns import Campaign
from producers.kafka.cluster import Cluster
from producers.kafka.topics import naming_failures
from streams.changes.messages import change_message, no_garbage_collection, sync_messages
from streams.topology import Topology


@dataclass(frozen=True)
class Difference:
    campaign: str
    fields: dict[str, tuple[Any, Any]]
    """Each that changes, before and after."""
    added: bool


class RunChanger:
    def __init__(self, kafka: str, topic: str, run: str, plugins: Sequence[str]) -> None:
        self._topology, self._cluster = Topology(topic, run), Cluster.at(kafka)
        find_run(self._cluster, self._topology)
        self._config = configure({"plugins": plugins})
        self.change_log = join_run(self._cluster, self._topology, self._config, None)

    def change_campaign(self, name: str, cells: dict[str, Any]) -> list[Campaign]:
        """Send a change. Return the campaign as it is now, then any others that it reaches."""
        edits = self.change_log.latest.edits_of({"campaign": name} | cells)
        if cells:
            self._send([change_message({"campaign": name} | cells)])
        return [row for _, row in edits.values()]

    @no_garbage_collection()
    def sync(self, file: str, dry_run: bool) -> list[Difference]:
        change_log = self.change_log
        reading = Config(change_log.settings, change_log.input, self._config.pacers, {})
        sheet, latest = load_campaigns(file, reading), change_log.latest.rows
        edits = change_log.latest.edits_for(sheet)
        if edits and not dry_run:
            self._send(sync_messages(sheet))
        return [
            Difference(
                name,
                {key: (shown(latest.get(name), key), shown(row, key)) for key in fields},
                name not in latest,
            )
            for name, (fields, row) in edits.items()
        ]

    def change_settings(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Send a change. Return the settings as they are now, as a settings file has them."""
        settings = self.change_log.latest.settings
        if fields:
            settings = self.change_log.latest.settings_after(fields)
            self._send([change_message({"settings": fields})])
        return Config(settings, self.change_log.input, self._config.pacers, {}).as_table()

    def _send(self, messages: list[bytes]) -> None:
        cluster, topic = self._cluster, self._topology["changes"]
        with naming_failures(cluster, "send the change"), closing(cluster.producer()) as producer:
            for sent in [producer.send(topic, message, partition=0) for message in messages]:
                sent.get()


def shown(row: Campaign | None, field: str) -> Any:
    value = getattr(row, field, None)
    return to_iso(value) if field in ("start", "end") and value is not None else value
