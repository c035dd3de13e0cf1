"""How the pacing agent's position moves. A step is pure, so a recovery can take it again."""

import asyncio
from dataclasses import replace

from pacer.engine.campaign_changes import carry_over
from pacer.engine.engine import Engine
from pacer.engine.postings import Postings
from pacer.engine.state import State
from pacer.errors import RunError
from pacer.ledger.rows import LedgerRows
from pacer.ledger.timeline import BEGINNING
from pacer.model.tally import Tally, add_up
from streams.changes.change_log import ChangeLog
from streams.records.migrations.positions import upgraded
from streams.records.run import Answer, Cursor, Position, Report, Rescue, Setup, Source, Step, Tick

WINDOWS_A_STEP = 60


def first_position(change_log: ChangeLog) -> Position:
    """Return the part of a run's first position that all kinds of run share."""
    state = change_log.engine(0).start(change_log.setup.start)
    cursors = [Cursor(at, at) for topic in change_log.setup.topics("") for at in topic.offsets]
    return Position(state, cursors, 0, state.bounds[0])


def sources_of(setup: Setup, first_topic: str, position: Position) -> list[Source]:
    """Return the partition that each of the position's cursors is in."""
    topics = setup.topics(first_topic)
    first = [Source(topic.name, at) for topic in topics for at in range(len(topic.offsets))]
    return first + position.added


def with_sources(position: Position, new: list[Source]) -> Position:
    """Add partitions. Nothing is known of them, so no later window can be taken for empty."""
    if not new:
        return position
    cursors = position.cursors + [Cursor(0, 0)] * len(new)
    return replace(position, cursors=cursors, added=position.added + new, quiet_until=BEGINNING)


def round_of(position: Position) -> str:
    state = position.state
    return f"{state.closed}/{state.digest[:16]}/{position.changes}/{len(position.cursors)}"


def ticks_for(change_log: ChangeLog, position: Position, sources: list[Source]) -> list[Tick]:
    """Return a tick for each partition of `ticks`, or none if the window is known to be empty."""
    engine, state = change_log.engine(position.changes, position.as_of), position.state
    if _is_empty(engine, state, position.quiet_until):
        return []
    shared = (
        round_of(position),
        *state.bounds,
        engine.rules(state),
        position.changes,
        position.as_of,
    )
    open_from = position.ledger.state.open_from if position.ledger else BEGINNING
    count = change_log.setup.partitions
    return [
        Tick(*shared, sources[at::count], position.cursors[at::count], open_from)
        for at in range(count)
    ]


def step_from(position: Position, answers: list[Answer], changes: int, spill: bool) -> Step:
    """Add a round's answers up, in order of source.

    `changes` is how far that topic has been read. A sum too large is an error unless `spill`.
    """
    return Step(
        add_up([answer.tally for answer in answers], spill=spill),
        [answer.cursor for answer in answers] or position.cursors,
        max(changes, position.changes),
        min((answer.quiet_until for answer in answers), default=position.quiet_until),
        added=position.added,
        behind={str(each.source): each.behind_seconds for each in answers if each.behind_seconds},
    )


def take(change_log: ChangeLog, position: Position, step: Step) -> tuple[Position, list[Report]]:
    """Close the open window and the empty ones that follow. Campaigns change at the edges.

    The ledger's own step follows in `with_ledger`, since it needs to know how far time has come.
    """
    if step.upgrade is not None:
        return upgraded(change_log, position, step.upgrade), []
    run, tally, reports = _Windows(change_log, position), step.tally, list[Report]()
    _check_count(run.engine, run.state, tally)
    postings = run.postings(position, step)
    if step.rescue is not None:
        run.rescue(step.changes, step.rescue)
    while True:
        run.state, closed = run.engine.close_window(run.state, tally, postings)
        if (
            closed.number == 0
            and change_log.setup.restored
            and position.ledger
            and postings is not None
        ):
            # The sink has yet to hear of the money that the run took over.
            held = LedgerRows().postings_to(
                position.ledger.state.rows, position.ledger.state.unbilled
            )
            closed = replace(closed, postings=held + postings, waited=None)
        if not run.state.over:
            run.state = run.engine.skip_days(run.state, step.quiet_until)
            run.change(step.changes, run.as_of and max(run.as_of, run.state.bounds[0]))
        rules = None if run.state.over else run.engine.rules(run.state)
        shares = run.engine.day_budget(run.state) if run.engine.limits.any_longer else None
        report = Report(closed, run.changes, rules, run.as_of, day_budget=shares)
        reports.append(report if reports else _with_readings(report, step))
        full = len(reports) == WINDOWS_A_STEP
        if run.state.over or full or not _is_empty(run.engine, run.state, step.quiet_until):
            break
        tally, postings = Tally(), None if postings is None else Postings()
    if step.digest not in ("", run.state.digest):
        raise RunError(
            f"window {run.state.closed} comes out differently here than it was stored. This "
            "worker's adpace, pacer or processor differs from the last one's, or the pacer is "
            "not pure"
        )
    moved = run.state, step.cursors, run.changes, step.quiet_until, run.as_of, step.added
    return Position(*moved, position.ledger), reports


def with_ledger(change_log: ChangeLog, position: Position, step: Step) -> Position:
    if position.ledger is None or step.ledger is None:
        return position
    return replace(position, ledger=position.ledger.after(step.ledger, change_log.settings))


async def forget_changes(change_log: ChangeLog, changes: int, as_of: int | None, now: int) -> None:
    """Drop the changes that later ones have replaced, where they come into force by time."""
    if as_of is not None:
        await asyncio.to_thread(change_log.forget, changes, now)


def sealed(step: Step, after: Position) -> Step:
    """Add to a step what a recovery checks it by."""
    return replace(step, digest=after.state.digest, windows=after.state.closed)


def _with_readings(report: Report, step: Step) -> Report:
    """Add what a round has noticed to the report of its first window."""
    noticed = replace(report, behind=step.behind, unread=step.unread, lowered=step.lowered)
    return replace(noticed, rescued=step.rescue is not None)


class _Windows:
    """A state, and the engine that it belongs to."""

    def __init__(self, change_log: ChangeLog, position: Position) -> None:
        self._change_log = change_log
        self.state, self.changes, self.as_of = position.state, position.changes, position.as_of
        self.engine = change_log.engine(self.changes, self.as_of)

    def change(self, changes: int, as_of: int | None) -> None:
        change_log, before = self._change_log, self.engine
        if change_log.version(changes, as_of) != change_log.version(self.changes, self.as_of):
            self.engine = change_log.engine(changes, as_of)
            self.state = carry_over(self.state, before, self.engine)
        self.changes, self.as_of = changes, as_of

    def rescue(self, changes: int, rescue: Rescue) -> None:
        self.change(changes, rescue.as_of)
        if rescue.afresh:
            memory = {group.name: group.start() for group in self.engine.groups_at(self.state)}
            self.state = replace(self.state, memory=memory)

    def postings(self, position: Position, step: Step) -> Postings | None:
        """Return the open window's postings, and make the engine ready for them."""
        if position.ledger is None or step.ledger is None:
            return None
        if self.state.closed == 0 and not self._change_log.setup.restored:
            # The first postings hold `spent_today`, so it starts without.
            self.state = self.engine.start(self._change_log.setup.start)
        if step.rescue is None:
            self.change(step.changes, self.as_of)  # A campaign is billed from when it is made.
        return position.ledger.state.rows.postings_to(step.ledger.changed, step.ledger.unbilled)


def _is_empty(engine: Engine, state: State, quiet_until: int) -> bool:
    if (expected := engine.plan.searches_in(state.day, state.window)) is None:
        return state.bounds[1] <= quiet_until
    # The first is always sent, since its mark counts the log's bad rows.
    return state.closed > 0 and not expected


def _check_count(engine: Engine, state: State, tally: Tally) -> None:
    expected = engine.plan.searches_in(state.day, state.window)
    if expected not in (None, tally.searches):
        raise RunError(
            f"window {state.closed} has {tally.searches:,} searches on the topic, but {expected:,} "
            "in the log. Something else wrote to the topic, or records were lost"
        )
