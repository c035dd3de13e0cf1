"""Takes the landscapes that a run wants from a slice of auctions."""

from dataclasses import replace

import numpy as np

from pacer.auction.kernel_inputs import Bidders, SearchColumns, Terms
from pacer.auction.landscapes.kernel import find_steps
from pacer.auction.landscapes.lineup import Workspace
from pacer.model.landscape import (
    KNOTS,
    LEVEL_BITS,
    LEVEL_MASK,
    MULTIPLIERS,
    NO_REACH,
    STEP_COLUMNS,
    Landscape,
    level_of,
)
from pacer.model.tally import Tally
from pacer.units import MAX_SLOTS, Array, Floats

_WORKSPACE_STEPS = 1 << 18


class LandscapeRequests:
    """The landscapes that a run wants. Each argument is a mask by campaign.

    Only those that keep ROS go above k = 1.
    """

    def __init__(
        self,
        for_pacers: Array,
        for_hindsight: Array,
        keeps_ros: Array,
        for_what_if: Array | None = None,
    ) -> None:
        def reach(wanted: Array, highest: float) -> Array:
            levels = np.where(wanted, level_of(np.where(keeps_ros, highest, 1.0)), NO_REACH)
            return np.append(NO_REACH, levels).astype(np.int32)  # The rivals come first.

        self._what_if = None if for_what_if is None else for_what_if & ~for_pacers
        by_knot = for_pacers if for_what_if is None else for_pacers | for_what_if
        self._knot_reach = reach(by_knot, KNOTS[-1])
        self._reach = np.maximum(self._knot_reach, reach(for_hindsight, MULTIPLIERS[-1]))
        self._by_knot, self._hindsight = bool(by_knot.any()), bool(for_hindsight.any())

    def add_to(
        self,
        tally: Tally,
        searches: SearchColumns,
        terms: Terms,
        bidders: Bidders,
        posted: Floats,
        longest: int,
    ) -> Tally:
        coarse, fine = [], []
        search, size = 0, min(4 * len(posted) + 16, _WORKSPACE_STEPS)
        while search < len(searches.ts):
            work = self._workspace(longest, size)
            stop, found = find_steps(searches, terms, bidders, posted, work, self._reach, search)
            search, size = stop, size if stop > search else 2 * size
            key, steps = work.key[:found], work.steps[:found]
            if self._hindsight:
                fine.append(Landscape.of(key, steps))
                key, steps = fine[-1].key, fine[-1].steps
                wanted = key & LEVEL_MASK <= self._knot_reach[(key >> LEVEL_BITS) + 1]
                key, steps = key[wanted], steps[wanted]
            if self._by_knot:
                coarse.append(Landscape.by_knot(key, steps, len(self._reach)))
        tally = replace(tally, landscape=Landscape.joined(coarse), hindsight=Landscape.joined(fine))
        if self._what_if is None:
            return tally
        whole, others = tally.landscape, Landscape()
        if self._what_if.any():
            apart = self._what_if[whole.campaign]
            whole, others = (Landscape(whole.key[at], whole.steps[at]) for at in (~apart, apart))
        counted = replace(tally.counted, sampled=len(searches.ts), landscape=others)
        return replace(tally, landscape=whole, counted=counted)

    def _workspace(self, longest: int, steps: int) -> Workspace:
        return Workspace(
            scores=np.empty(longest),
            ranks=np.empty(longest, np.int64),
            order=np.empty(longest + 8, np.int64),
            latest=np.full(len(self._reach), -1, np.int32),
            earlier=np.empty(longest, np.int64),
            values=np.empty(longest),
            contenders=np.empty(longest, np.int64),
            others=np.empty(2 * MAX_SLOTS, np.int64),
            advertisers=np.empty(2 * MAX_SLOTS, np.int64),
            items=np.empty((longest + 1, 4), np.int64),
            key=np.empty(steps, np.int64),
            steps=np.empty((steps, len(STEP_COLUMNS)), np.int64),
        )
