"""A walk that passes every source of reward, over and over: each live local state and hub.

It always heads for the nearest source that it has not yet passed. The search crosses a subtask
with nothing left to see in one jump, so it works on the exits and needs no table of all states.
The way depends on P alone, so once it has been closed into a loop it is only repeated.

Like any exploring agent it may take any possible move, and so it picks where a restart leads. In
a first-exit problem it also picks where each episode starts.

A *place* is (subtask, row), with subtask -1 outside the subtasks and row -1 if it is dead::

    rows   | local states | hubs | restart | new episode | a restart into each class |
           0                  n_sources

The rows past the sources take no sample. A restart draws a subtask, and the row for its class then
a local state. Every terminal stands for the new episode.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import chain

import numpy as np
from scipy.sparse.csgraph import dijkstra

from .._support.checks import Ints, Mask, row_numbers
from .._support.graphs import adjacency, can_reach
from ..exit_graph import ExitGraph

Place = tuple[int, int]
Way = tuple[float, list[Place]]  # its length, and the places after its first
Leg = tuple[Place, int | Sequence[Place]]  # from where, and by which terminal or which places
ANYWHERE = -2  # in place of the one subtask in which sources are wanted
_MANY = 32  # moves of one state, beyond which ties are not worth weighing
TIE = 1e-6  # a length too small to do more than break a tie
PATIENCE = 50_000  # moves that searches may try before any place needs a search of its own


class Places:
    """The possible moves between places, and the shortest ways across subtasks.

    It keeps lists and memory views, which Python reads quickest.

    Attributes
    ----------
    start : Place
    sources : ndarray
        Which rows are live sources that something leads to.
    row_class : memoryview
        The class of each row; rows outside the subtasks have one of their own.
    one_way : memoryview
        The hubs that do not lead back to themselves, directly or through one other node.
    """

    def __init__(self, graph: ExitGraph, start: int) -> None:
        layout, local, n_rows = graph.layout, graph.local, graph.layout.n_rows
        restart = n_sources = n_rows + layout.n_hubs
        episode, into = restart + 1, restart + 2
        n = into + layout.n_classes
        row_class = np.full(n, layout.n_classes)
        row_class[:n_rows], row_class[into:] = layout.row_class, np.arange(layout.n_classes)

        def places(positions: Ints) -> Ints:
            subtask, row = layout.places(positions).T
            hub = np.where(positions < layout.n_states, row - layout.n_exits + n_rows, episode)
            row = np.where(subtask >= 0, row, np.where(positions == layout.n_all, restart, hub))
            live = np.append(graph.live, True)[np.where(subtask >= 0, -1, layout.node(positions))]
            return np.column_stack([np.maximum(subtask, -1), np.where(live, row, -1)])

        # Inside the subtasks: terminal k is vertex n + k of the graph that is searched backward.
        landings = np.flatnonzero(layout.restart_rows)
        tails = np.append(local.rows, into + row_class[landings])
        columns = np.where(local.inner, local.columns, local.columns - n_rows + n)
        heads, ends = np.append(columns, landings), n + np.arange(layout.n_slots)
        found = dijkstra(adjacency(n + len(ends), heads, tails), True, ends, True, unweighted=True)
        distance, toward = (x[:, :n].T for x in found)
        distance[into:] -= 1  # so a way through a restart counts as one sample shorter

        # Outside them. An episode can start at the start, or at some copy of any source.
        origin = places(np.array([start]))
        restarts = np.flatnonzero(layout.restart_subtasks)
        sources = np.flatnonzero(graph.live_sources & (layout.n_terminals > 0))
        copies = np.append(graph.live_copy, np.full(layout.n_hubs, -1))[sources]
        outer: list[tuple[Ints | int, Ints]] = [
            (n_rows + row_numbers(layout.hubs), places(layout.hubs.indices.astype(np.int64))),
            (restart, np.column_stack([restarts, into + layout.subtask_class[restarts]])),
            (episode, np.vstack([origin, np.column_stack([copies, sources])])),
        ]
        inside = np.full((len(heads), 2), -1)
        inside[:, 1] = np.where(heads < n, heads, n - 1 - heads)
        all_tails = np.concatenate([tails, *(np.broadcast_to(tail, len(to)) for tail, to in outer)])
        by_tail = np.argsort(all_tails, kind="stable")
        heads_by_tail = np.vstack([inside, *(to for _, to in outer)])[by_tail]
        self._subtask, self._row = (column.data for column in heads_by_tail.T)
        self._indptr = np.searchsorted(all_tails[by_tail], np.arange(n + 1)).data

        nodes = adjacency(graph.n, graph.tails, graph.heads)
        ways_back = nodes.multiply(nodes.T).sum(axis=1)[layout.n_exits :]
        self.one_way = np.pad(ways_back[: layout.n_hubs] == 0, (n_rows, n - n_sources)).data

        slots = places(layout.nodes)[layout.terminal_nodes]
        slots[~graph.live[layout.terminal_nodes], 1] = -1
        self._slots, self._distance = slots.tolist(), distance.tolist()
        self._toward = np.where(toward < n, toward, -1).tolist()

        # A search for a row that nothing leads to would open every subtask of its class.
        entered = np.zeros(n + layout.n_slots, dtype=bool)
        arrivals = np.vstack([slots.reshape(-1, 2), *(to for _, to in outer)])[:, 1]
        entered[arrivals[arrivals >= 0]] = True
        self.sources = np.pad(graph.live_sources, (0, n - n_sources))
        self.sources &= can_reach(entered, heads, tails)[:n]
        self.start, self.row_class = (int(origin[0, 0]), int(origin[0, 1])), row_class.data
        self._layout, self.n_sources, self.n_moves = layout, n_sources, len(all_tails)

    def moves(self, place: Place, turn: float) -> Iterator[tuple[Place, bool]]:
        """Yield each live successor, from a share `turn` along, and whether to take it at once.

        A wanted hub with no short way back waits for a better one, unless there are many moves.
        """
        (subtask, row), heads, one_way = place, self._row, self.one_way
        first, stop = self._indptr[row], self._indptr[row + 1]
        middle, many = first + int(turn * (stop - first)), stop - first > _MANY
        for edge in chain(range(middle, stop), range(first, middle)):
            i, to = self._subtask[edge] if subtask < 0 else subtask, heads[edge]
            if subtask >= 0 and to < 0:  # it is -1 - k for terminal k
                i, to = self._slots[subtask][-1 - to]
            if to >= 0 and (i < 0 or any(self.exits((i, to)))):
                yield (i, to), many or not one_way[to]

    def exits(self, place: Place) -> Iterator[tuple[float, Place, int]]:
        """Yield the distance, the place and the number of each live terminal within reach."""
        for k, (subtask, row) in enumerate(self._slots[place[0]]):
            if row >= 0 and (distance := self._distance[place[1]][k]) < np.inf:
                yield distance, (subtask, row), k

    def crossing(self, place: Place, k: int) -> list[Place]:
        """Return the places on the shortest way from a place to terminal k, without its ends."""
        way, (subtask, row) = [], place
        while (row := self._toward[row][k]) >= 0:
            way.append((subtask, row))
        return way

    def state(self, place: Place) -> int:
        """Return the state at the place of a source."""
        layout, (subtask, row) = self._layout, place
        first = layout.n_inner - layout.n_rows
        if subtask >= 0:
            first = layout.subtask_start[subtask] - layout.class_start[self.row_class[row]]
        return int(layout.state(np.array(first + row)))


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
