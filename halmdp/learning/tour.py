"""A walk that passes every source of reward, over and over: each live local row and hub.

It always heads for the nearest source that it has not yet passed. The search crosses a subtask
with nothing left to see in one jump, so it works on the exits and needs no table of all states.
The way depends on P alone, so once it has been closed into a loop it is only repeated.

Like any exploring agent it may take any possible move, and so it picks where a restart leads. In
a first-exit problem it also picks where each episode starts.
"""

from __future__ import annotations

import heapq

import numpy as np

from .._support.checks import Ints, Mask
from .._support.compiling import compiled_allocating, inlined
from ..exit_graph import ExitGraph
from .roads import Roads, build

Place = tuple[int, int]
ANYWHERE = -2  # in place of the one subtask in which rows are wanted
TIE = 1e-6  # a length too small to do more than break a tie
MANY = 32  # moves of one row, beyond which ties are not worth weighing
PART = 1 << 12  # samples planned between two chances to interrupt
STEP = -1  # in place of the slot toward which a subtask is crossed


class Tour:
    """The source of each sample, planned when the first is drawn."""

    def __init__(self, links: ExitGraph, start: int, steps: int, rng: np.random.Generator) -> None:
        self._roads, self._place, self._wanted = build(links, start)
        self._steps, self._rng = steps, rng
        self._sources = np.array([self._place[1]])
        #: The sample from which the walk repeats; None while it has somewhere new to go.
        self.loop: int | None = None
        self._walk(np.zeros_like(self._wanted), ANYWHERE)  # compile before the clock starts

    def part(self, first: int, count: int) -> Ints:
        """Return the sources of `count` samples, from number `first` on."""
        while self.loop is None and len(self._sources) < first + count:
            self._go_round()
        samples, end = np.arange(first, first + count), len(self._sources)
        if self.loop is not None and first + count > end:
            samples = np.minimum(samples, self.loop + (samples - self.loop) % (end - self.loop))
        return self._sources[samples]

    @property
    def repeated(self) -> int:
        """How many sources the loop passes."""
        return len(np.unique(self._sources[self.loop :]))

    def _go_round(self) -> None:
        """Pass all that can be reached, and return. From a transient place there is no way back."""
        home, begun = self._place, len(self._sources)
        others = self._wanted.copy()
        others[home[1]] = False
        self._walk(others, ANYWHERE)
        if self._place != home or len(self._sources) == begun:
            self._walk(np.arange(len(others)) == home[1], home[0])
        if self._place == home and begun < len(self._sources) < self._steps:
            self.loop = begun
        elif len(self._sources) == begun:  # it can only go on to other copies of the same row
            self._walk(self._wanted.copy(), ANYWHERE)
        assert len(self._sources) > begun, "a live state always leads to another"

    def _walk(self, wanted: Mask, only: int) -> None:
        parts, left = [self._sources], self._steps - len(self._sources)
        while len(parts) == 1 or (left > 0 and len(parts[-1]) >= PART):
            limit = min(left, PART)
            part, self._place = walk(self._roads, self._place, wanted, only, limit, self._rng)
            parts.append(part)
            left -= len(part)
        self._sources = np.concatenate(parts)


@compiled_allocating
def walk(
    roads: Roads, place: Place, wanted: Mask, only: int, limit: int, rng: np.random.Generator
) -> tuple[Ints, Place]:
    """Go to the nearest wanted row, again and again. Return the sources passed, and the end."""
    left = np.zeros(roads.row_class.max() + 1, dtype=np.int64)  # the wanted rows of each class
    for row in range(len(wanted)):
        left[roads.row_class[row]] += wanted[row]
    sources, n_wanted = [0][:0], left.sum()
    while len(sources) < limit and n_wanted:
        way = nearest(roads, place, wanted, left, only, rng.random())
        if not way:
            break
        for row in way[-1:0:-1]:
            if row < roads.n_sources:
                sources.append(row)
        place = way[0], sources[-1]
        wanted[place[1]] = False
        left[roads.row_class[place[1]]] -= 1
        n_wanted -= 1
    return np.array(sources), place


@compiled_allocating
def nearest(
    roads: Roads, origin: Place, wanted: Mask, left: Ints, only: int, turn: float
) -> list[int]:
    """Dijkstra's search. Return the target's subtask, then the rows on the way, last first.

    `turn`, between 0 and 1, says with which of a row's moves to begin, and so breaks ties.
    """
    reached = {origin: (origin, STEP)}  # from where, and toward which slot
    queue, pushed = [(0.0, 0, origin, origin, STEP)], 0
    while queue:
        cost, number, place, before, slot = heapq.heappop(queue)
        subtask, row = place
        if number and wanted[row] and only in (ANYWHERE, subtask):
            return trace(roads, reached, origin, place, before, slot)
        if number and place in reached:
            continue
        reached[place] = before, slot

        if subtask >= 0 and not (left[roads.row_class[row]] and only in (ANYWHERE, subtask)):
            for k in range(roads.distance.shape[1]):
                if leads_out(roads, subtask, row, k):
                    pushed, there = pushed + 1, slot_place(roads, subtask, k)
                    length = roads.distance[row, k] + tie(roads, wanted, there[1])
                    heapq.heappush(queue, (cost + length, pushed, there, place, k))
            continue
        first, count = roads.indptr[row], roads.indptr[row + 1] - roads.indptr[row]
        skip = int(turn * count)
        for j in range(count):  # most searches end here, before a restart's many moves are queued
            there = move(roads, subtask, first + (j + skip) % count)
            found = wanted[there[1]] and only in (ANYWHERE, there[0]) and is_live(roads, there)
            if found and (count > MANY or not roads.one_way[there[1]]):
                return trace(roads, reached, origin, there, place, STEP)
        for j in range(count):
            there = move(roads, subtask, first + (j + skip) % count)
            if is_live(roads, there) and (there == origin or there not in reached):
                pushed += 1
                length = (there[1] < roads.n_sources) + tie(roads, wanted, there[1])
                heapq.heappush(queue, (cost + length, pushed, there, place, STEP))
    return [0][:0]


@compiled_allocating
def trace(
    roads: Roads,
    reached: dict[Place, tuple[Place, int]],
    origin: Place,
    target: Place,
    before: Place,
    slot: int,
) -> list[int]:
    """Follow a search back from its target, and fill in the rows that its jumps pass."""
    way = [target[0], target[1]]
    while True:
        if slot != STEP:
            crossed, row = [0][:0], roads.toward[before[1], slot]
            while row >= 0:
                crossed.append(row)
                row = roads.toward[row, slot]
            way.extend(crossed[::-1])
        if before == origin:
            return way
        way.append(before[1])
        before, slot = reached[before]


@inlined
def tie(roads: Roads, wanted: Mask, row: int) -> float:
    """Prefer a wanted row with a short way back, then one without, and only then search on."""
    return TIE * (roads.one_way[row] if wanted[row] else 2)


@inlined
def slot_place(roads: Roads, subtask: int, k: int) -> Place:
    return roads.slots[subtask, k, 0], roads.slots[subtask, k, 1]


@inlined
def leads_out(roads: Roads, subtask: int, row: int, k: int) -> bool:
    """Tell whether a row can reach slot k, and that slot is live."""
    return roads.distance[row, k] >= 0 and roads.slots[subtask, k, 1] >= 0


@inlined
def move(roads: Roads, subtask: int, edge: int) -> Place:
    """Return the place that a move leads to."""
    if subtask < 0:
        return roads.subtask[edge], roads.row[edge]
    row = roads.row[edge]
    return (subtask, row) if row >= 0 else slot_place(roads, subtask, -1 - row)


@inlined
def is_live(roads: Roads, place: Place) -> bool:
    subtask, row = place
    if subtask < 0 or row < 0:
        return row >= 0
    for k in range(roads.distance.shape[1]):  # noqa: SIM110 (Numba has no generator expressions)
        if leads_out(roads, subtask, row, k):
            return True
    return False
