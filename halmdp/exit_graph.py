"""What leads where in a layout, and so which states are live. No value is computed here."""

import numpy as np
from scipy import sparse

from ._support.checks import Ints, Mask, row_numbers
from ._support.graphs import can_reach, closed_regions
from ._support.limits import require_memory
from .errors import ConvergenceError
from .layout import Layout
from .values import Values


class LocalGraph:
    """The moves of the local rows that are not dead by their reward.

    Attributes
    ----------
    rows, columns, P : ndarray
        One entry per move, as in `Layout.local`. `inner` marks those that stay in the subtask.
    tails, heads, move : ndarray
        All base LMDPs side by side, as one graph. Its vertex ``slot * n_rows + row`` is a base
        value, and its last vertex, `success`, is reaching that slot. Each edge is one `move`.
    reaches : ndarray
        Which slots each local row can reach: where its base values are positive.
    lasting : ndarray
        Which local rows can stay in their subtask for ever.
    """

    def __init__(self, layout: Layout) -> None:
        local, m, n = layout.local, layout.n_rows, layout.n_slots
        require_memory(150 * n * local.nnz, f"solving {n:,} base problems on {m:,} local states")
        rows = row_numbers(local)
        alive = layout.local_rewards[rows] > -np.inf
        self.rows, self.columns = rows[alive], local.indices[alive].astype(np.int64)
        self.P, self.inner = local.data[alive], self.columns < m
        self.lasting = closed_regions(m, self.rows[self.inner], self.columns[self.inner])[0]

        slot, self.move = np.nonzero(self.inner | (self.columns == m + np.arange(n)[:, None]))
        self.tails = slot * m + self.rows[self.move]
        self.heads = np.where(self.inner[self.move], slot * m + self.columns[self.move], m * n)
        self.success = np.arange(m * n + 1) == m * n
        self.reaches = can_reach(self.success, self.tails, self.heads)[:-1].reshape(n, m).T


class ExitGraph:
    """The graph over a layout's nodes and, last, one more node for the restart.

    An exit has an edge to each slot that it can reach. A hub has one to each successor or, where
    those lie in a subtask, to the slots that they can reach.

    Attributes
    ----------
    tails, heads : ndarray
        The nodes that each edge joins, sorted by tail.
    log_p : ndarray
        The log probability of the hub's or the restart's move that starts it; 0 from an exit.
    base_entry : ndarray
        The base value that carries it, as ``row * n_slots + slot``, or -1 if none does. Below
        the local rows, each class has a row for the mean over its restart.
    ends : ndarray
        log z at each node that is a terminal, and -inf at the others.
    live : ndarray
        Which nodes can go on for ever or, if there are terminals, reach one that is not dead.
    closed : ndarray
        Without terminals: the label of each node's region if no endless path leaves it, else -1.

    Raises
    ------
    ConvergenceError
        If a live state inside a subtask can reach no live node.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.local = layout, LocalGraph(layout)
        self.n = layout.n_nodes + 1
        n_exits, n_slots, P = layout.n_exits, layout.n_slots, layout.hubs
        ends = layout.eta * layout.terminal_rewards
        self.ends = np.pad(ends, (n_exits + layout.n_hubs, 1), constant_values=-np.inf)

        hub, target, log_p = row_numbers(P), P.indices.astype(np.int64), np.log(P.data)
        alive = layout.hub_rewards[hub] > -np.inf
        enters, direct = alive & (target < layout.n_inner), alive & (target >= layout.n_inner)
        hub += n_exits
        # Exits, hubs and the restart each enter some subtasks, at some row.
        restarts = np.flatnonzero(layout.restart_subtasks)
        subtask, row = layout.locate(np.append(layout.nodes[:n_exits], target[enters]))
        subtask = np.append(subtask, restarts)
        row = np.append(row, layout.n_rows + layout.subtask_class[restarts])
        node = np.concatenate([np.arange(n_exits), hub[enters], np.full(len(restarts), self.n - 1)])
        log_restart = np.log(layout.restart_subtasks[restarts])
        weight = np.concatenate([np.zeros(n_exits), log_p[enters], log_restart])
        # A solver's factors are sized as for a plane grid. Other graphs can need more.
        factors = (90 if layout.n_subtasks else 35) * self.n * np.log2(self.n)
        size = 250 * (len(node) * n_slots + P.nnz) + factors
        require_memory(size, f"solving for {layout.n_nodes:,} values")

        reaches = self.local.reaches
        restarted = reaches & (layout.restart_rows > 0)[:, None]
        reaches = np.vstack([reaches, np.logical_or.reduceat(restarted, layout.class_start[:-1])])
        way, slot = np.nonzero(reaches[row])
        # Both kinds of edge are in the order of their tails, so they need only be merged.
        tails = hub[direct]
        at = np.searchsorted(tails, node[way])
        heads = target[direct] + (n_exits - layout.n_inner)
        self.tails = np.insert(tails, at, node[way])
        self.heads = np.insert(heads, at, layout.terminal_nodes[subtask[way], slot])
        self.log_p = np.insert(log_p[direct], at, weight[way])
        self.base_entry = np.insert(np.full(len(tails), -1), at, row[way] * n_slots + slot)

        if layout.n_terminals:
            self.live = can_reach(self.ends > -np.inf, self.tails, self.heads)
        else:
            self.live, self.closed = closed_regions(self.n, self.tails, self.heads)
        self._require_no_trap()
        if not (self.live.any() or layout.n_terminals):
            raise ValueError("every state is dead: no policy can avoid a reward of -inf")

    @property
    def alive(self) -> Values:
        """A value function that is finite at just the live states."""
        log_base, log_nodes = (np.where(x, 0, -np.inf) for x in (self.local.reaches, self.live))
        return Values(self.layout, log_base, log_nodes[:-1])

    @property
    def live_copy(self) -> Ints:
        """For each local row, a subtask in which it is live, or -1."""
        layout = self.layout
        subtask, slot = np.nonzero(self.live[layout.terminal_nodes])
        with_slot = np.full((layout.n_classes, layout.n_slots), -1)
        with_slot[layout.subtask_class[subtask], slot] = subtask
        return np.where(self.local.reaches, with_slot[layout.row_class], -1).max(axis=1, initial=-1)

    @property
    def live_sources(self) -> Mask:
        """Which local rows are live in some subtask, and then which hubs are live."""
        hubs = self.live[self.layout.n_exits :][: self.layout.n_hubs]
        return np.append(self.live_copy >= 0, hubs)

    @property
    def communicating(self) -> bool:
        """Whether every live node can reach every other, in a problem without terminals."""
        region = self.closed[:-1][self.live[:-1]]
        return bool(0 <= region.min() == region.max())

    def state(self, node: int) -> int:
        """Return the state that a node stands for."""
        return int(self.layout.state(self.layout.nodes[node]))

    def _require_no_trap(self) -> None:
        """Fail if a state with composed value 0 is not dead, since it can stay in its subtask."""
        layout, lasting = self.layout, np.flatnonzero(self.local.lasting)
        if not lasting.size:
            return
        # Few patterns of reachable slots occur, so try one row of each on its class's subtasks.
        of_class, reaches = layout.row_class, self.local.reaches
        keys = np.column_stack([of_class[lasting], np.packbits(reaches[lasting], axis=1)])
        rows = lasting[np.unique(keys, axis=0, return_index=True)[1]]
        copies = sparse.eye_array(layout.n_classes, format="csc")[:, layout.subtask_class]
        row, subtask = copies.tocsr()[of_class[rows]].nonzero()
        trapped = ~(reaches[rows[row]] & self.live[layout.terminal_nodes[subtask]]).any(axis=1)
        if trapped.any():
            row, subtask = rows[row[trapped][0]], subtask[trapped][0]
            position = layout.subtask_start[subtask] + row - layout.class_start[of_class[row]]
            raise ConvergenceError(
                f"state {layout.state(position)} can stay in subtask {subtask} for ever but cannot "
                "reach a live exit, so its value is not a composition of exit values; use another "
                "partition, or the flat problem"
            )
