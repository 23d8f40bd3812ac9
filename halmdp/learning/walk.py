"""A walk that passes every source of reward, over and over: each live local state and hub.

It always heads for the nearest source that it has not yet passed. The search crosses a subtask
with nothing left to see in one jump, so it works on the exits and needs no table of all states.
The way depends on P alone, so once it has been closed into a loop it is only repeated.

Like any exploring agent it may take any possible move, and so it picks where a restart leads. In
a first-exit problem it also picks where each episode starts.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush

import numpy as np

from .._support.checks import Ints, Mask
from ..exit_graph import ExitGraph
from .places import Place, Places

Way = tuple[float, list[Place]]  # its length, and the places after its first
Leg = tuple[Place, int | Sequence[Place]]  # from where, and by which terminal or which places
ANYWHERE = -2  # in place of the one subtask in which sources are wanted
TIE = 1e-6  # a length too small to do more than break a tie
PATIENCE = 50_000  # moves that searches may try before any place needs a search of its own


class CoveringWalk:
    """The source of each sample, planned when the first is drawn."""

    def __init__(
        self, exit_graph: ExitGraph, start: int, steps: int, rng: np.random.Generator
    ) -> None:
        self._graph, self._steps, self._rng = Places(exit_graph, start), steps, rng
        self._place = self._graph.start
        self._sources = np.array([self._place[1]])
        #: The sample from which the walk repeats; None while it has somewhere new to go.
        self.loop: int | None = None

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

    def passed_by(self) -> int | None:
        """Return a state that the walk could have visited from its start, but did not."""
        unseen = self._graph.sources.copy()
        unseen[self._sources] = False
        way = next(Search(self._graph, unseen, ANYWHERE).nearest(self._graph.start, 0), None)
        return way and self._graph.state(way[1][-1])

    def _go_round(self) -> None:
        """Pass all that can be reached, and return. From a transient place there is no way back."""
        home, begun = self._place, len(self._sources)
        at_home = np.arange(len(self._graph.sources)) == home[1]
        self._walk(self._graph.sources & ~at_home, ANYWHERE)
        if self._place != home or len(self._sources) == begun:
            self._walk(at_home, home[0])
        if self._place == home and begun < len(self._sources) < self._steps:
            self.loop = begun
        elif len(self._sources) == begun:  # it can only go on to other copies of the same state
            self._walk(self._graph.sources, ANYWHERE)
        assert len(self._sources) > begun, "a live state always leads to another"

    def _walk(self, wanted: Mask, only: int) -> None:
        """Go to the nearest wanted source, again and again."""
        search, rows = Search(self._graph, wanted, only), list[int]()
        for _ in range(np.count_nonzero(wanted)):
            if len(self._sources) + len(rows) >= self._steps:
                break
            if not (way := search.claim(self._place, self._rng.random())):
                break
            rows += [row for _, row in way if row < self._graph.n_sources]
            self._place = way[-1]
        self._sources = np.append(self._sources, np.array(rows, dtype=np.int64))


class Search:
    """Dijkstra's search for the nearest of some wanted sources, of which ever fewer are left.

    Searches that keep passing one place, such as the root of a tree, would cover the same ground
    from there each time. So once they have cost as much as several searches of the whole graph,
    that place gets a *standing* search, which later ones resume where it stopped.
    """

    def __init__(self, graph: Places, wanted: Mask, only: int) -> None:
        self._graph, self._wanted, self._only = graph, wanted.tolist(), only
        self._left = Counter(np.asarray(graph.row_class)[wanted].tolist())  # by class
        self._standing: dict[Place, Iterator[Way]] = {}
        self._patience = PATIENCE + 4 * graph.n_moves
        self._tried, self._spent = 0, Counter[Place]()  # moves: in this search, and by place passed

    def claim(self, origin: Place, turn: float) -> list[Place]:
        """Return the way to the nearest wanted source, if any, and want that source no more."""
        self._tried = 0
        _, way = next(self.nearest(origin, turn), (0, []))
        for place in way[:-1]:
            self._spent[place] += self._tried
            if self._spent[place] > self._patience and place not in self._standing:
                self._standing[place] = self.nearest(place, turn)
        if way:
            self._wanted[way[-1][1]] = False
            self._left[self._graph.row_class[way[-1][1]]] -= 1
        return way

    def nearest(self, origin: Place, turn: float) -> Iterator[Way]:
        """Yield the way to the nearest source that is wanted, as often as it is asked for.

        `turn`, between 0 and 1, says with which of a state's moves to begin, and so breaks ties.
        """
        graph, wanted, one_way = self._graph, self._wanted, self._graph.one_way
        standing = {} if origin in self._standing else self._standing
        reached: dict[Place, Leg] = {}
        queue: list[tuple[float, int, Place, Leg]] = [(0.0, 0, origin, (origin, ()))]
        pushed = 0
        while queue:
            cost, number, place, leg = heappop(queue)
            while wanted[place[1]] and number and self._is_wanted(place):
                yield cost, self._trace(reached, origin, place, leg)
            if place in reached:
                continue
            reached[place], (subtask, row) = leg, place
            onward: list[tuple[float, Place, int | Sequence[Place]]] = []
            if place in standing:
                if way := next(standing[place], None):
                    onward.append((way[0], way[1][-1], way[1][:-1]))
            elif subtask >= 0 and not (
                self._left[graph.row_class[row]] and self._only in (ANYWHERE, subtask)
            ):
                onward += graph.exits(place)
            else:
                for there, at_once in graph.moves(place, turn):  # most searches end in this loop
                    self._tried += 1
                    while at_once and wanted[there[1]] and self._is_wanted(there):
                        yield cost + 1, self._trace(reached, origin, there, (place, ()))
                    if there not in reached or there == origin:
                        onward.append((there[1] < graph.n_sources, there, ()))
            for length, there, via in onward:
                # Prefer a wanted source with a short way back, then one without, then search on.
                length += TIE * (one_way[there[1]] if wanted[there[1]] else 2)
                pushed += 1
                heappush(queue, (cost + length, pushed, there, (place, via)))

    def _is_wanted(self, place: Place) -> bool:
        return self._wanted[place[1]] and self._only in (ANYWHERE, place[0])

    def _trace(
        self, reached: dict[Place, Leg], origin: Place, target: Place, leg: Leg
    ) -> list[Place]:
        """Follow a search back from its target, and fill in the places that its jumps pass."""
        way = [target]
        while True:
            before, via = leg
            way += reversed(self._graph.crossing(before, via) if isinstance(via, int) else via)
            if before == origin:
                return way[::-1]
            way.append(before)
            leg = reached[before]
