"""`campaign` and `settings`: each change is checked against the run, and only then sent to it."""

import logging
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from adpace.config import Config, configure
from adpace.inputs import load_campaigns
from adpace.operating.spend import spent_today
from adpace.operating.sync_effect import MUCH_PERCENT, SyncEffect
from adpace.runs.join import find_run, join_run
from pacer.errors import AdpaceError, InputError
from pacer.model.campaigns import Campaign
from producers.kafka.cluster import Cluster
from producers.kafka.topics import naming_failures
from streams.changes.authors import Signature
from streams.changes.halts import Halt, Halts
from streams.changes.messages import change_message, no_garbage_collection, sync_messages
from streams.changes.revision import REVISION_HEADERS
from streams.rules.halting import halt_records
from streams.savepoints.history import shown
from streams.topology import Topology

_log = logging.getLogger("adpace.change")


@dataclass(frozen=True)
class Difference:
    campaign: str
    fields: dict[str, tuple[Any, Any]]
    """Each that changes, before and after."""
    added: bool


class RunChanger:
    def __init__(
        self,
        kafka: str,
        topic: str,
        run: str,
        plugins: Sequence[str],
        author: str | None,
        reason: str | None,
    ) -> None:
        self._signature = Signature.given(author, reason)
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

    def spent_today(self, name: str) -> float | None:
        """Return None where the state cannot be read, since that must not fail a change."""
        try:
            return spent_today(self._cluster, self._topology, self.change_log, name, _now())
        except AdpaceError as error:
            _log.warning("today's spend is not known: %s", error)
            return None

    def is_halted(self, name: str) -> bool:
        return Halts().after(map(Halt.of, halt_records(self._cluster, self._topology))).holds(name)

    @no_garbage_collection()
    def sync(
        self, file: str, dry_run: bool, max_percent: float | None
    ) -> tuple[list[Difference], SyncEffect]:
        change_log = self.change_log
        reading = Config(change_log.settings, change_log.input, self._config.pacers, {})
        sheet, latest = load_campaigns(file, reading), change_log.latest.rows
        edits = change_log.latest.edits_for(sheet)
        after = latest | {name: row for name, (_, row) in edits.items()}
        effect = SyncEffect.of(
            [*latest.values()], [*after.values()], change_log.latest.settings, _now()
        )
        if max_percent is not None and effect.percent > max_percent:
            raise InputError(
                f"the sheet changes {effect.percent:.3g}% of the run, which is more than "
                f"--max-change {max_percent:g}. {effect} Nothing was sent"
            )
        if max_percent is None and effect.percent > MUCH_PERCENT:
            _log.warning(
                "the sheet changes %.3g%% of the run. Was it cut short? --max-change PERCENT "
                "refuses such a sheet.",
                effect.percent,
            )
        if resumed := [it for it in edits if it in latest and latest[it].paused > after[it].paused]:
            _log.warning(
                "the sheet resumes %d that were paused, such as %r. No sync lifts `adpace halt`.",
                len(resumed),
                resumed[0],
            )
        if edits and not dry_run:
            self._send(sync_messages(sheet))
        differences = [
            Difference(
                name,
                {key: (shown(latest.get(name), key), shown(row, key)) for key in fields},
                name not in latest,
            )
            for name, (fields, row) in edits.items()
        ]
        return differences, effect

    def change_settings(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Send a change. Return the settings as they are now, as a settings file has them."""
        settings = self.change_log.latest.settings
        if fields:
            settings = self.change_log.latest.settings_after(fields)
            self._send([change_message({"settings": fields})])
        return Config(settings, self.change_log.input, self._config.pacers, {}).as_table()

    def _send(self, messages: list[bytes]) -> None:
        cluster, topic = self._cluster, self._topology["changes"]
        headers = [*REVISION_HEADERS, *self._signature.headers()]
        with naming_failures(cluster, "send the change"), closing(cluster.producer()) as producer:
            for sent in [
                producer.send(topic, message, partition=0, headers=headers) for message in messages
            ]:
                sent.get()


def _now() -> int:
    return time.time_ns() // 1000
