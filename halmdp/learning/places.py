"""The possible moves of a problem, and the shortest ways across its subtasks, for a walk.

A *place* is (subtask, row), with subtask -1 outside the subtasks and row -1 if it is dead::

    rows   | local states | hubs | restart | new episode | a restart into each class |
           0                  n_sources

The rows past the sources take no sample. A restart draws a subtask, and the row for its class then
a local state. Every terminal stands for the new episode.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.sparse.csgraph import dijkstra

from .._support.checks import Ints, row_numbers
from .._support.graphs import adjacency, can_reach
from ..exit_graph import ExitGraph

Place = tuple[int, int]
_MANY = 32  # moves of one state, beyond which ties are not worth weighing


class Places:
    """The moves between places. It keeps lists and memory views, which Python reads quickest.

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
