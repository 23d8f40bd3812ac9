"""A problem in compressed form: one block for each class of equivalent subtasks."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ._support.checks import Floats, Ints, States, as_distributions, as_indices, as_positive, frozen
from ._support.labels import Vector, aligned, read_dynamics, read_vector, size_of
from ._support.limits import require_memory
from .errors import ConvergenceError
from .exit_graph import ExitGraph
from .layout import Layout
from .models import ALMDP, LMDP, METADATA, AbstractProblem, Changes, copy_metadata, names_of


class Block(NamedTuple):
    """Some states' rows of the passive dynamics, and their rewards.

    A class may be a DataFrame, as for `LMDP`; its terminals then keep the order of their columns.
    """

    P: Any
    rewards: Any


class Restart(NamedTuple):
    """A distribution over the states of all subtasks: draw a subtask, then a state in it."""

    subtasks: Any
    """The probability of each subtask."""
    within: Sequence[Any]
    """For each class, the probability of each local state."""


class Hierarchy(AbstractProblem):
    """A first-exit or average-reward problem stored as subtasks and hubs.

    `halmdp.decompose` and `halmdp.domains` build one for you. Use the constructor for a problem
    too large to write down flat. States are numbered subtask by subtask, then hubs, then terminals.

    Parameters
    ----------
    classes : sequence of Block
        One per class, with K rows, and a column for each of its K local states and N terminals.
    subtask_class : array_like
        The class of each subtask.
    terminals : array_like
        One row per subtask: the states that its terminals stand for, padded with -1 to the
        greatest N.
    hubs : Block, optional
        The states in no subtask, with a column for every state. With a `restart`, one more column
        gives the probability of restarting.
    restart : Restart, optional
        Where a restart leads.
    terminal_rewards : array_like, optional
        Given for a first-exit problem only.
    order : array_like, optional
        Renumbers the non-terminal states: the i-th, counted as above, becomes ``order[i]``. The
        other arguments keep the numbering above.
    eta : float
        The inverse temperature.

    Attributes
    ----------
    n_states : int
        The number of non-terminal states, dead ones included. `n_subtasks`, `n_classes`, `n_hubs`
        and `n_terminals` count those.
    classes : tuple of Block
        A checked, read-only copy of the argument, as are `subtask_class`, `restart`,
        `terminal_rewards`, `order` and `eta`. One that was not given is None.
    reference : int or None
        As for `ALMDP`, like `start`, `grid` and `names`.

    Examples
    --------
    A ring of three equal stages, each with two states:

    >>> stage = Block([[0.5, 0.5, 0], [0, 0.5, 0.5]], rewards=[-1, 0])
    >>> ring = Hierarchy([stage], [0, 0, 0], terminals=[[2], [4], [0]])
    >>> ring
    Hierarchy(n_states=6, n_subtasks=3, n_classes=1, n_exits=3, eta=1)
    >>> ring.flatten()
    ALMDP(n_states=6, eta=1)
    """

    def __init__(
        self,
        classes: Sequence[Block],
        subtask_class: ArrayLike,
        terminals: ArrayLike,
        *,
        hubs: Block | None = None,
        restart: Restart | None = None,
        terminal_rewards: Vector | None = None,
        order: ArrayLike | None = None,
        eta: float = 1.0,
    ) -> None:
        self.eta = as_positive(eta, "eta")
        if isinstance(classes, Block):
            raise TypeError("classes must be a list of Blocks, even if there is only one")
        checked = [_checked_class(block, f"class {c}") for c, block in enumerate(classes)]
        self.classes = tuple(block for block, _ in checked)
        self.n_classes = len(self.classes)
        subtask_class = aligned(subtask_class, "subtask_class", range(np.size(subtask_class)))
        kinds = frozen(as_indices(subtask_class, "subtask_class", self.n_classes).flatten())
        self.subtask_class, self.n_subtasks = kinds, len(kinds)
        if (unused := np.setdiff1d(np.arange(self.n_classes), kinds)).size:
            raise ValueError(f"class {unused[0]} has no subtask")

        sizes = np.array([len(block.rewards) for block in self.classes], dtype=np.int64)
        slots = np.array([block.P.shape[1] for block in self.classes], dtype=np.int64) - sizes
        ends = () if terminal_rewards is None else terminal_rewards
        self.n_terminals = size_of(ends)
        self.n_hubs = 0 if hubs is None else size_of(_pair(hubs, "hubs")[1])
        self.n_states = int(sizes[kinds].sum()) + self.n_hubs
        if not self.n_states:
            raise ValueError("a hierarchy needs at least one subtask or hub")
        n_all = self.n_states + self.n_terminals

        last = range(self.n_states, n_all)
        ends = read_vector(ends, "terminal_rewards", last)
        self.terminal_rewards = ends if self.n_terminals else None
        table = _checked_terminals(terminals, slots, kinds, n_all)
        rows = range(self.n_states - self.n_hubs, self.n_states)
        hubs = _checked_hubs(hubs, rows, range(n_all + (restart is not None)))
        axes = [range(self.n_subtasks), *(states for _, states in checked)]
        self.restart = None if restart is None else _checked_restart(restart, axes)
        self.order = None if order is None else _checked_order(order, self.n_states)

        among, within = self.restart or (np.zeros(self.n_subtasks), [np.zeros(sizes.sum())])
        landing = np.concatenate(within)
        order = None if self.order is None else np.append(self.order, last).astype(np.int64)
        self.layout = Layout(
            self.eta, *hubs, ends, self.classes, kinds, table, among, landing, order
        )

    @property
    def exits(self) -> Ints:
        """The exit states, in increasing order. Those that some subtask's terminals stand for."""
        return self.layout.exits

    @property
    def terminals(self) -> Ints:
        """The states that each subtask's terminals stand for, padded with -1."""
        layout = self.layout
        return frozen(np.where(layout.terminals >= 0, layout.state(layout.terminals), -1))

    @property
    def hubs(self) -> Block | None:
        """The hubs' dynamics, a column per state, and their rewards; None without hubs."""
        P = renumbered(self.layout.hubs, self.layout.order)
        return frozen(Block(P, self.layout.hub_rewards)) if self.n_hubs else None

    @property
    def labels(self) -> Ints:
        """The subtask of each state, and -1 for a hub, as `decompose` takes them."""
        require_memory(24 * self.n_states, f"labelling {self.n_states:,} states")
        labels = np.repeat(np.arange(self.n_subtasks), np.diff(self.layout.subtask_start))
        labels = np.append(labels, np.full(self.n_hubs, -1))
        return labels[self.layout.position(np.arange(self.n_states))]

    def states_of(self, subtask: int) -> Ints:
        """Return the states of one subtask, in the order of its class's local states."""
        i = int(as_indices(subtask, "subtask", self.n_subtasks))
        return self.layout.state(np.arange(*self.layout.subtask_start[i : i + 2]))

    def flatten(self) -> LMDP | ALMDP:
        """Return the same problem as one sparse matrix, with the same state numbers.

        Raises
        ------
        TooLargeError
            If it would not fit in memory.
        """
        P, rewards = self.layout.flatten()
        if self.terminal_rewards is None:
            return copy_metadata(self, ALMDP(P, rewards, self.eta))
        return copy_metadata(self, LMDP(P, rewards, self.terminal_rewards, self.eta))

    def _rebuild(self, changes: Changes) -> "Hierarchy":
        layout, states = self.layout, names_of(self)
        if "rewards" in changes:
            if changes.keys() & {"classes", "subtask_class", "hubs"}:
                raise ValueError("give rewards, or else classes, subtask_class and hubs, not both")
            rewards = read_vector(changes.pop("rewards"), "rewards", states[: self.n_states])
            changes |= self._blocks(rewards)
        given = {name: getattr(self, name) for name in self._ARGUMENTS[:-1]} | changes
        ends = states[self.n_states :]
        given["terminal_rewards"] = aligned(given["terminal_rewards"], "terminal_rewards", ends)
        if given["hubs"] is not None:
            given["hubs"] = self._hubs_by_position(given["hubs"], given["restart"] is not None)
        table = _as_table(given["terminals"], layout.terminals.shape, layout.n_all)
        given["terminals"] = np.where(table >= 0, layout.position(table), -1)
        new = Hierarchy(**given)
        if "order" in changes and any(getattr(self, name) is not None for name in METADATA):
            before, after = (h.layout.state(np.arange(h.n_states)) for h in (self, new))
            if not np.array_equal(before, after):
                raise ValueError(
                    "another order would renumber the states under this problem's grid, start, "
                    "reference or names; construct a new Hierarchy"
                )
        return new

    def _hubs_by_position(self, hubs: Block, restarts: bool) -> Block:
        """Turn hubs that number the states as `hubs` does into the constructor's argument."""
        layout = self.layout
        columns: States = range(layout.n_all + restarts)
        rows: States = range(self.n_states)[-size_of(_pair(hubs, "hubs")[1]) :]
        if self.names:
            rows = [self.names[state] for state in layout.state(np.array(rows))]
            columns = (*self.names, *["restart"] * restarts)
        P, rewards = _checked_hubs(hubs, rows, columns)
        return Block(renumbered(P, layout.positions), rewards)

    def _blocks(self, rewards: Floats) -> Changes:
        """Return the classes and the hubs that pay `rewards`, one per state."""
        layout, names = self.layout, names_of(self)
        inner = layout.state(np.arange(layout.n_inner))
        _, row = layout.locate(np.arange(layout.n_inner))
        first = inner[np.unique(row, return_index=True)[1]]  # the first state of each local row
        if (odd := np.flatnonzero(rewards[inner] != rewards[first[row]])).size:
            raise ValueError(
                f"states {names[first[row[odd[0]]]]!r} and {names[inner[odd[0]]]!r} share a local "
                "state, so they need the same reward; to find the classes anew, use "
                "`halmdp.decompose(problem.flatten().replace(rewards=rewards), problem.labels)`"
            )
        hubs = layout.state(np.arange(layout.n_inner, self.n_states))
        return blocks_paying(self, np.append(rewards[first], rewards[hubs]))

    def __repr__(self) -> str:
        return (
            f"Hierarchy(n_states={self.n_states}, n_subtasks={self.n_subtasks}, "
            f"n_classes={self.n_classes}, n_exits={len(self.exits)}, eta={self.eta:g})"
        )


Problem = LMDP | ALMDP | Hierarchy


def _pair(value: object, name: str, kind: str = "Block(P, rewards)") -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name} must be a {kind}, not {value!r:.60}")
    return value[0], value[1]


def _checked_class(block: Block, name: str) -> tuple[Block, States]:
    """Return a class, and the names or numbers of its local states."""
    table, rewards = _pair(block, name)
    P, names = read_dynamics(table, f"P of {name}", ends=None)
    states = (names or range(P.shape[0]))[: P.shape[0]]
    return Block(P, read_vector(rewards, f"the reward of {name}", states, table)), states


def _as_table(terminals: ArrayLike, shape: tuple[int, ...], n_all: int) -> Ints:
    terminals = aligned(terminals, "terminals", range(shape[0]), range(shape[1]))
    return as_indices(terminals, "terminals", n_all, start=-1)


def _checked_terminals(terminals: ArrayLike, slots: Ints, subtask_class: Ints, n_all: int) -> Ints:
    if (slots < 0).any():
        raise ValueError(f"P of class {slots.argmin()} has fewer columns than rows")
    shape = (len(subtask_class), int(slots.max(initial=0)))
    table = _as_table(terminals, shape, n_all)
    if table.shape != shape and (table.size or 0 not in shape):
        raise ValueError(f"terminals must have shape {shape}, not {table.shape}")
    table, used = table.reshape(shape), np.arange(shape[1]) < slots[subtask_class, None]
    if (wrong := np.flatnonzero(((table >= 0) != used).any(axis=1))).size:
        raise ValueError(
            f"row {wrong[0]} of terminals must list {used[wrong[0]].sum()} states, one for "
            "each terminal of its class, and then only -1"
        )
    return table


def _checked_hubs(hubs: Block | None, rows: States, columns: States) -> Block:
    shape, name = (len(rows), len(columns)), "P of the hubs"
    if hubs is None:
        return Block(sparse.csr_array(shape), np.zeros(0))
    P = as_distributions(aligned(hubs[0], name, rows, columns), name)
    if P.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {P.shape}")
    return Block(P, read_vector(hubs[1], "the reward of the hubs", rows))


def _checked_restart(restart: Restart, axes: list[States]) -> Restart:
    """Return a restart, given the subtasks and then each class's local states."""
    subtasks, within = _pair(restart, "restart", "Restart(subtasks, within)")
    parts = [aligned(p, "restart", s) for p, s in zip([subtasks, *within], axes, strict=False)]
    if 1 + len(within) != len(axes) or list(map(np.size, parts)) != list(map(len, axes)):
        raise ValueError(
            "restart needs a probability for each subtask, and for each class a "
            "probability for each of its states"
        )
    subtasks, *rows = (frozen(as_distributions([p], "restart").toarray()[0]) for p in parts)
    return Restart(subtasks, tuple(rows))


def _checked_order(order: ArrayLike, n_states: int) -> Ints:
    states = frozen(as_indices(aligned(order, "order", range(n_states)), "order", n_states))
    if states.shape != (n_states,) or np.bincount(states).max() > 1:
        raise ValueError(f"order must list each of the {n_states} states once")
    return states


def renumbered(P: sparse.csr_array, numbers: Ints | None) -> sparse.csr_array:
    """Return a copy of `P` whose column j is column ``numbers[j]``. Any further ones stay."""
    if numbers is None:
        return P.copy()
    columns = np.append(numbers, np.arange(len(numbers), P.shape[1]))[P.indices]
    return sparse.csr_array((P.data, columns, P.indptr), shape=P.shape).tocsc().tocsr()  # sorts


def blocks_paying(problem: Problem, rewards: Floats, entries: Floats | None = None) -> Changes:
    """Return the arguments of `replace` that give the local rows, then the hubs, these rewards.

    `entries`, in the same order, take the place of their probabilities.
    """
    layout = problem.layout
    tables = [*(P for P, _ in layout.classes), layout.hubs]
    if entries is not None:
        for i, p in enumerate(np.split(entries, layout.local.indptr[layout.class_start[1:]])):
            tables[i] = sparse.csr_array((p, tables[i].indices, tables[i].indptr), tables[i].shape)
    tables[-1] = renumbered(tables[-1], layout.order)
    *classes, hubs = map(Block, tables, np.split(rewards, layout.class_start[1:]))
    if isinstance(problem, Hierarchy):
        return {"classes": classes, "hubs": hubs if layout.n_hubs else None}
    return hubs._asdict()


def require_problem(problem: object) -> None:
    """Raise `TypeError` for anything but the three problem types."""
    if not isinstance(problem, Problem):
        raise TypeError(f"expected an LMDP, ALMDP or Hierarchy, not {type(problem).__name__}")


def as_flat(problem: Problem) -> LMDP | ALMDP:
    """Return the flat form of `problem`, as a copy that no later assignment to it will reach."""
    require_problem(problem)
    return problem.flatten() if isinstance(problem, Hierarchy) else copy.copy(problem)


def composable(problem: Problem) -> tuple[Problem, ExitGraph]:
    """Return the problem and its exit graph, flattened if some value is no composition."""
    try:
        return problem, ExitGraph(problem.layout)
    except ConvergenceError:
        return composable(as_flat(problem))
