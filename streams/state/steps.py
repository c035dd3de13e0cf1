"""How the pacing agent's position moves. This is pure, so a recovery can take the steps again."""

from dataclasses import replace

from pacer.accounting.campaign_changes import carry_over
from pacer.engine import Engine
from pacer.errors import RunError
from pacer.state import State
from pacer.tally import Tally, add_up
from streams.state.change_log import ChangeLog
from streams.state.records import Answer, Cursor, Position, Report, Step, Tick

_WINDOWS_A_STEP = 60


def first_position(change_log: ChangeLog) -> Position:
    setup = change_log.setup
    state = change_log.engine(0).start(setup.start)
    return Position(state, [Cursor(at, at) for at in setup.offsets], 0, state.bounds[0])


def round_of(position: Position) -> str:
    return f"{position.state.closed}/{position.state.digest[:16]}/{position.changes}"


def ticks_for(change_log: ChangeLog, position: Position) -> list[Tick]:
    """One for each partition, or none if the open window is known to be empty."""
    engine, state = change_log.engine(position.changes), position.state
    if _is_empty(engine, state, position.quiet_until):
        return []
    shared = round_of(position), *state.bounds, engine.rules(state), position.changes
    return [Tick(*shared, cursor) for cursor in position.cursors]


def step_from(position: Position, answers: list[Answer], changes: int) -> Step:
    """`answers` are in order of partition. `changes` is how far that topic has been read."""
    return Step(
        add_up([answer.tally for answer in answers]),
        [answer.cursor for answer in answers] or position.cursors,
        max(changes, position.changes),
        min((answer.quiet_until for answer in answers), default=position.quiet_until),
    )


def take(change_log: ChangeLog, position: Position, step: Step) -> tuple[Position, list[Report]]:
    """Close the open window, change the campaigns, then close the empty windows that follow."""
    engine, state, tally = change_log.engine(position.changes), position.state, step.tally
    _check_count(engine, state, tally)
    changes, reports = position.changes, []
    while True:
        state, closed = engine.close_window(state, tally)
        if not state.over:
            state = engine.skip_days(state, step.quiet_until)
            if changes != step.changes:
                changes, before, engine = step.changes, engine, change_log.engine(step.changes)
                state = carry_over(state, before, engine)
        reports.append(Report(closed, changes, None if state.over else engine.rules(state)))
        full = len(reports) == _WINDOWS_A_STEP
        if state.over or full or not _is_empty(engine, state, step.quiet_until):
            break
        tally = Tally()
    if step.digest not in ("", state.digest):
        raise RunError(
            f"window {state.closed} comes out differently here than it was stored. This worker's "
            "adpace, pacer or processor differs from the last one's, or the pacer is not pure"
        )
    return Position(state, step.cursors, changes, step.quiet_until), reports


def sealed(step: Step, after: Position) -> Step:
    return replace(step, digest=after.state.digest)


def _is_empty(engine: Engine, state: State, quiet_until: int) -> bool:
    if engine.plan.replayed:
        # The first is always sent, since its mark counts the log's bad rows.
        return state.closed > 0 and not engine.plan.searches_on(state.day)[state.window]
    return state.bounds[1] <= quiet_until


def _check_count(engine: Engine, state: State, tally: Tally) -> None:
    expected = engine.plan.searches_on(state.day)[state.window] if engine.plan.replayed else None
    if expected not in (None, tally.searches):
        raise RunError(
            f"window {state.closed} has {tally.searches:,} searches on the topic, but {expected:,} "
            "in the log. Something else wrote to the topic, or records were lost"
        )
