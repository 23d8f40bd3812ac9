"""The arrays that a problem comes down to. Solvers, learners and values read only these.

States have *positions*, which are their numbers unless the layout has an `order`::

    positions   | subtask 0 | subtask 1 | subtask 2 |  hubs  | terminals |
                0      subtask_start[1]          n_inner  n_states     n_all

    local rows  |  class 0  |  class 1  |      one row a local state, shared by a class
                0     class_start[1]  n_rows

    nodes       |  exits in subtasks  |  hubs  | terminals |      whose values are stored
                0                  n_exits              n_nodes

A subtask's terminals are its *slots*, and each stands for a node. A flat problem is one in which
every state is a hub.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ._support.checks import Floats, Ints, ReadOnly, row_numbers
from ._support.limits import require_memory

RESTART = -2


@dataclass(eq=False, repr=False)
class Layout(ReadOnly):
    """A checked problem, as the diagram above lays it out. Problems and their results share it."""

    eta: float
    hubs: sparse.csr_array
    """The passive dynamics of the hubs: a column for each position, then one for any restart."""
    hub_rewards: Floats
    terminal_rewards: Floats
    classes: Sequence[tuple[sparse.csr_array, Floats]] = ()
    subtask_class: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    terminals: Ints = field(default_factory=lambda: np.zeros((0, 0), dtype=np.int64))
    """The position that each slot of each subtask stands for, padded with -1."""
    restart_subtasks: Floats = field(default_factory=lambda: np.zeros(0))
    restart_rows: Floats = field(default_factory=lambda: np.zeros(0))
    order: Ints | None = None
    """The state at each position."""

    def __post_init__(self) -> None:
        blocks = [P for P, _ in self.classes]
        sizes, widths = np.array([P.shape for P in blocks], dtype=np.int64).reshape(-1, 2).T
        self.class_start: Ints = np.append(0, np.cumsum(sizes))
        self.class_slots: Ints = widths - sizes
        self.row_class: Ints = np.repeat(np.arange(len(blocks)), sizes)
        self.subtask_start: Ints = np.append(0, np.cumsum(sizes[self.subtask_class]))

        self.n_subtasks, self.n_slots = self.terminals.shape
        self.n_classes, self.n_rows = len(blocks), len(self.row_class)
        self.n_hubs, self.n_terminals = len(self.hub_rewards), len(self.terminal_rewards)
        self.n_inner = int(self.subtask_start[-1])
        self.n_states = self.n_inner + self.n_hubs
        self.n_all = self.n_states + self.n_terminals

        #: The passive dynamics of the local rows: a column for each row, then one for each slot.
        self.local = _stack(blocks, self.class_start, self.n_slots)
        #: The reward of each *source*: the local rows, then the hubs.
        self.rewards: Floats = np.concatenate([*(r for _, r in self.classes), self.hub_rewards])
        self.local_rewards = self.rewards[: self.n_rows]

        #: The position of each state.
        self.positions = None if self.order is None else np.empty_like(self.order)
        if self.positions is not None:
            self.positions[self.order] = np.arange(len(self.positions))
        entered = np.unique(self.terminals[self.terminals >= 0])
        #: The states that some slot stands for, in increasing order.
        self.exits: Ints = np.sort(self.state(entered))
        #: The position of each node, in increasing order.
        self.nodes = np.append(entered[entered < self.n_inner], np.arange(self.n_inner, self.n_all))
        self.n_nodes = len(self.nodes)
        self.n_exits = self.n_nodes - self.n_hubs - self.n_terminals
        #: The node of each subtask's slots. Padding points at node 0, and has base value 0.
        self.terminal_nodes = self.node(self.terminals)
        super().__post_init__()

    def state(self, positions: Ints) -> Ints:
        """Return the states at some positions."""
        return positions if self.order is None else self.order[positions]

    def position(self, states: Ints) -> Ints:
        """Return the positions of some states."""
        return states if self.positions is None else self.positions[states]

    def node(self, positions: Ints) -> Ints:
        """Return the nodes at some positions, which must have one."""
        return np.searchsorted(self.nodes, positions)

    def locate(self, positions: Ints) -> tuple[Ints, Ints]:
        """Return the subtask and the local row of positions that lie in subtasks."""
        subtask = np.searchsorted(self.subtask_start, positions, side="right") - 1
        first_row = self.class_start[self.subtask_class[subtask]]
        return subtask, first_row + positions - self.subtask_start[subtask]

    def rewards_at(self, positions: Ints) -> Floats:
        """Return the rewards at some positions, which may be those of terminals."""
        sources, inner = positions - self.n_inner + self.n_rows, positions < self.n_inner
        sources[inner] = self.locate(positions[inner])[1]
        return np.append(self.rewards, self.terminal_rewards)[sources]

    def places(self, positions: Ints) -> Ints:
        """Return the *place* of each position: (subtask, local row), or else (-1, node).

        The position after the last is a restart, and has the subtask `RESTART`.
        """
        nodes = positions - self.n_all + self.n_nodes
        places = np.column_stack([np.where(positions == self.n_all, RESTART, -1), nodes])
        inner = positions < self.n_inner
        places[inner] = np.column_stack(self.locate(positions[inner]))
        return places

    def by_class(self, rows: Floats) -> list[Floats]:
        """Split an array with one entry a local row into one for each class."""
        return np.split(rows, self.class_start[1:])[:-1]

    @property
    def n_transitions(self) -> int:
        """How many entries the flat matrix has, at most."""
        per_class = np.diff(self.local.indptr[self.class_start]).astype(np.int64)
        restarts = int(np.count_nonzero(self.hubs.indices == self.n_all))
        return int(per_class[self.subtask_class].sum()) + self.hubs.nnz + restarts * self.n_inner

    def flatten(self) -> tuple[sparse.coo_array, Floats]:
        """Return the passive dynamics and the rewards of all states, by their numbers."""
        require_memory(100 * self.n_transitions, f"flattening {self.n_states:,} states")
        subtask, row = self.locate(np.arange(self.n_inner))
        inner = self.local[row]
        source = row_numbers(inner)
        target = inner.indices + (source - row[source])
        slot = inner.indices - self.n_rows
        leaves = slot >= 0
        target[leaves] = self.terminals[subtask[source[leaves]], slot[leaves]]

        hubs = self.hubs.tocoo()
        direct = hubs.col < self.n_all
        restart = self.restart_subtasks[subtask] * self.restart_rows[row]
        spread = sparse.coo_array(np.outer(hubs.data[~direct], restart))
        hub_rows = self.n_inner + hubs.row.astype(np.int64)
        data = np.concatenate([inner.data, hubs.data[direct], spread.data])
        source = np.concatenate([source, hub_rows[direct], hub_rows[~direct][spread.row]])
        target = np.concatenate([target, hubs.col[direct], spread.col])
        where = self.state(source), self.state(target)
        P = sparse.coo_array((data, where), shape=(self.n_states, self.n_all))
        rewards = np.append(self.local_rewards[row], self.hub_rewards)
        return P, rewards[self.position(np.arange(self.n_states))]


def _stack(blocks: Sequence[sparse.csr_array], class_start: Ints, n_slots: int) -> sparse.csr_array:
    """Stack the dynamics of the classes into `Layout.local`."""
    n_rows = int(class_start[-1])
    if not blocks:
        return sparse.csr_array((0, n_slots))
    columns = [
        P.indices + np.where(P.indices < P.shape[0], start, n_rows - P.shape[0])
        for P, start in zip(blocks, class_start, strict=False)
    ]
    indptr = np.cumsum(np.concatenate([[0], *(np.diff(P.indptr) for P in blocks)]))
    entries = np.concatenate([P.data for P in blocks]), np.concatenate(columns), indptr
    return sparse.csr_array(entries, shape=(n_rows, n_rows + n_slots))
