"""The possible moves of a problem, and the shortest ways across its subtasks, for a `Tour`.

A *place* is (subtask, row), with subtask -1 outside the subtasks and row -1 if it is dead::

    rows   | local rows | hubs | restart | new episode | a lobby for each class |
           0                n_sources

The rows past the sources take no sample. The restart leads to the lobbies of its subtasks, and a
lobby to the local rows in which a restart can land. Every terminal stands for the new episode.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .._support.checks import Ints, Mask, row_numbers
from .._support.graphs import can_reach
from ..exit_graph import ExitGraph


class Roads(NamedTuple):
    indptr: Ints
    subtask: Ints
    """The subtask that each move leads to, unless it starts in one."""
    row: Ints
    """The row that each move leads to, or ``-1 - k`` for slot k."""
    slots: Ints
    """The place that each slot of each subtask stands for."""
    distance: Ints
    """The samples from each row to each slot, or -1 if there is no way."""
    toward: Ints
    """The next row on that way, or -1 if the slot is next."""
    row_class: Ints
    """The class of each row; rows outside the subtasks have one of their own."""
    one_way: Mask
    """The hubs that do not lead back to themselves, directly or through one other node."""
    n_sources: int


def build(links: ExitGraph, start: int) -> tuple[Roads, tuple[int, int], Mask]:
    """Return the roads, the place at position `start`, and which rows to look for."""
    layout, local, n_rows = links.layout, links.local, links.layout.n_rows
    restart = n_sources = n_rows + layout.n_hubs
    episode, lobby = restart + 1, restart + 2
    n = lobby + layout.n_classes
    row_class = np.full(n, layout.n_classes)
    row_class[:n_rows], row_class[lobby:] = layout.row_class, np.arange(layout.n_classes)

    def places(positions: Ints) -> Ints:
        subtask, row = layout.places(positions).T
        hub = np.where(positions < layout.n_states, row - layout.n_exits + n_rows, episode)
        row = np.where(subtask >= 0, row, np.where(positions == layout.n_all, restart, hub))
        live = np.append(links.live, True)[np.where(subtask >= 0, -1, layout.node(positions))]
        return np.column_stack([np.maximum(subtask, -1), np.where(live, row, -1)])

    # Inside the subtasks: slot k is vertex n + k of the graph that is searched backward.
    landings = np.flatnonzero(layout.restart_rows)
    tails = np.append(local.rows, lobby + row_class[landings])
    heads = np.append(np.where(local.inner, local.columns, local.columns - n_rows + n), landings)
    backward = sparse.csr_array((np.ones(len(tails)), (heads, tails)), (n + layout.n_slots,) * 2)
    ends = n + np.arange(layout.n_slots)
    distance, toward = (x[:, :n].T for x in dijkstra(backward, True, ends, True, unweighted=True))
    distance[lobby:] -= 1

    # Outside them. An episode can start at the start, or at some copy of any source.
    origin = places(np.array([start]))
    restarts = np.flatnonzero(layout.restart_subtasks)
    sources = np.flatnonzero(links.live_sources & (layout.n_terminals > 0))
    copies = np.append(links.live_copy, np.full(layout.n_hubs, -1))[sources]
    outer: list[tuple[Ints | int, Ints]] = [
        (n_rows + row_numbers(layout.hubs), places(layout.hubs.indices.astype(np.int64))),
        (restart, np.column_stack([restarts, lobby + layout.subtask_class[restarts]])),
        (episode, np.vstack([origin, np.column_stack([copies, sources])])),
    ]
    inside = np.column_stack([np.full(len(heads), -1), np.where(heads < n, heads, n - 1 - heads)])
    all_tails = np.concatenate([tails, *(np.broadcast_to(tail, len(to)) for tail, to in outer)])
    by_tail = np.argsort(all_tails, kind="stable")
    subtask, row = np.vstack([inside, *(to for _, to in outer)])[by_tail].T.copy()

    graph = sparse.csr_array(
        (np.ones(len(links.tails)), (links.tails, links.heads)), (links.n,) * 2
    )
    ways_back = graph.multiply(graph.T).sum(axis=1)[layout.n_exits :]
    one_way = np.pad(ways_back[: layout.n_hubs] == 0, (n_rows, n - n_sources))

    slots = places(layout.nodes)[layout.terminal_nodes]
    slots[~links.live[layout.terminal_nodes], 1] = -1
    roads = Roads(
        indptr=np.searchsorted(all_tails[by_tail], np.arange(n + 1)),
        subtask=subtask,
        row=row,
        slots=slots,
        distance=np.where(distance < np.inf, distance, -1).astype(np.int64, order="C"),
        toward=np.where(toward < n, toward, -1).astype(np.int64, order="C"),
        row_class=row_class,
        one_way=one_way,
        n_sources=n_sources,
    )

    # A search for a row that nothing leads to would open every subtask of its class.
    entered = np.zeros(n + layout.n_slots, dtype=bool)
    arrivals = np.concatenate([origin[:, 1], slots[..., 1].ravel(), *(to[:, 1] for _, to in outer)])
    entered[arrivals[arrivals >= 0]] = True
    wanted = can_reach(entered, heads, tails)[:n] & np.pad(links.live_sources, (0, n - n_sources))
    return roads, (int(origin[0, 0]), int(origin[0, 1])), wanted
