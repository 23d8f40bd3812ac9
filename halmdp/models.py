r"""First-exit and average-reward linearly-solvable MDPs.

The agent chooses the distribution :math:`\pi(\cdot|s)` of the next state. It earns
:math:`\mathcal{R}(s)` and pays :math:`\mathrm{KL}(\pi(\cdot|s) \| \mathcal{P}(\cdot|s)) / \eta`.
With :math:`z = e^{\eta v}` the Bellman equation is linear: :math:`z = RPz^+` for a first-exit
problem and :math:`e^{\eta\rho} z = RPz` for an average-reward one, where
:math:`R = \mathrm{diag}(e^{\eta\mathcal{R}})`.
"""

import copy
from collections.abc import Hashable
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from ._support.checks import ReadOnly, States, as_choice, as_number, as_positive, some
from ._support.labels import Matrix, Vector, aligned, as_names, as_state, read_dynamics, read_vector
from .grid import Grid, follow_goals
from .layout import Layout

METADATA = ("grid", "start", "reference", "names")
_PARTS = ("classes", "subtask_class", "terminals", "hubs", "restart", "terminal_rewards", "order")
_DERIVED = ("n_states", "n_terminals", "n_subtasks", "n_classes", "n_hubs", "exits", "labels")
Changes = dict[str, Any]
"""Arguments of a constructor, by name."""
Copy = TypeVar("Copy", bound="AbstractProblem")


class AbstractProblem(ReadOnly):
    """What all problems share: their metadata, and the checking of every change."""

    _ARGUMENTS: ClassVar[tuple[str, ...]] = (*_PARTS, "eta", "rewards")
    _chosen: dict[str, Any] = {"grid": None, "reference": None}
    """As they were last assigned, before `replace` made them follow the goals."""
    layout: Layout = None  # type: ignore[assignment]
    """The last thing that a constructor sets. From then on, assignments are checked."""
    n_states: int
    n_terminals: int
    grid: Grid | None = None
    start: int | None = None
    reference: int | None = None
    names: tuple[Hashable, ...] | None = None

    def replace(self, **changes: Any) -> Self:
        """Return a copy with other values for some of the constructor's arguments.

        The states keep their number and their names, by which labelled input is matched. The
        grid, the start and the reference stay too, but stars follow goals that move or die, and
        so does a reference that was one. The goals of a map are the cells that pay more than the
        median of its floor; where those outnumber the goals drawn, only the drawn ones count. The
        restart stays where P has it. Undoing a change brings back the stars and the reference.

        A `Hierarchy` also takes `rewards`, one per state, if they agree within each class. Its
        `terminals`, and the columns of its `hubs`, number the states as the attributes of those
        names do, whatever the `order`.

        Examples
        --------
        >>> ALMDP([[0.5, 0.5], [1, 0]], rewards=[-1, 0]).replace(rewards=[-1, 5], eta=2)
        ALMDP(n_states=2, eta=2)

        Move the goal from the first of four rooms to the last:

        >>> import halmdp
        >>> rooms = halmdp.domains.nroom((2, 2), goals=[(0, 0)])
        >>> terminals = rooms.terminals.copy()
        >>> terminals[[0, 3], 0] = terminals[[3, 0], 0]
        >>> rooms.grid.goals, rooms.replace(terminals=terminals).grid.goals
        ({100: (2, 3)}, {100: (7, 8)})
        """
        for name in changes:
            as_choice(name, self._ARGUMENTS, "each argument of replace")
        new, result = self._rebuild(changes), copy.copy(self)
        if (new.n_states, new.n_terminals) != (self.n_states, self.n_terminals):
            raise ValueError("replace cannot change the number of states; construct a new problem")
        grid, reference = follow_goals(new.layout, **self._chosen)
        vars(result).update(vars(new), grid=grid, reference=reference, names=self.names)
        return result

    def _rebuild(self, changes: Changes) -> "AbstractProblem":
        """Construct the problem that has these arguments, and otherwise those of this one."""
        states = names_of(self)
        rows, ends = states[: self.n_states], states[self.n_states :]
        axes = {"P": (rows, states), "rewards": (rows, None), "terminal_rewards": (ends, None)}
        given = {name: getattr(self, name) for name in self._ARGUMENTS} | changes
        for name in changes.keys() & axes:
            given[name] = aligned(changes[name], name, *axes[name])
        return LMDP(**given) if self.n_terminals else ALMDP(**given)

    def __setattr__(self, name: str, value: Any) -> None:
        built = self.layout is not None
        if built and name in self._ARGUMENTS:
            vars(self).update(vars(self.replace(**{name: value})))
            return
        if built and name in ("P", "layout", *_PARTS, *_DERIVED):
            raise AttributeError(f"cannot assign {name}, only {self._ARGUMENTS + METADATA}")
        if built and value is not None:
            states = names_of(self)
            if name == "start":
                value = as_state(value, name, states[: self.n_states])
            elif name == "reference":
                value = reference_of(self, value)
            elif name == "names" and len(value := as_names(value, name)) != len(states):
                raise ValueError(f"names must name all {len(states)} states, not {len(value)}")
        if name in self._chosen:
            self._chosen = self._chosen | {name: value}
        super().__setattr__(name, value)

    def __copy__(self) -> Self:
        """Share the arrays, without the search for them that a deep copy needs."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def names_of(problem: AbstractProblem) -> States:
    """Return the names of a problem's states, terminals last, or else their numbers."""
    return problem.names or range(problem.n_states + problem.n_terminals)


def reference_of(problem: AbstractProblem, reference: object) -> int | None:
    """Return the number of the reference that a caller asked for, or else the problem's own."""
    if reference is None:
        return problem.reference
    if problem.n_terminals:
        raise ValueError("a first-exit problem takes no reference: its terminals fix the values")
    return as_state(reference, "reference", names_of(problem))


def copy_metadata(source: AbstractProblem, target: Copy) -> Copy:
    """Give `target` the grid, start, reference and names of `source`, and return it."""
    vars(target).update({name: getattr(source, name) for name in (*METADATA, "_chosen")})
    return target


class LMDP(AbstractProblem):
    """A first-exit problem: collect reward until a terminal state is reached.

    Parameters
    ----------
    P : nested lists, ndarray, DataFrame or any SciPy sparse array or matrix
        The passive dynamics: one row per non-terminal state, one column per state, terminals last.
        In a DataFrame the terminals are the columns that have no row, wherever they stand. Labels
        follow :ref:`names-and-numbers`, and rounding is as in `ALMDP`.
    rewards : array_like
        The reward of each non-terminal state; -inf marks a dead state.
    terminal_rewards : array_like
        The reward of each terminal state; -inf marks one that must be avoided.
    eta : float
        The inverse temperature: control gets cheaper as it grows.

    Attributes
    ----------
    P : scipy.sparse.csr_array
        A read-only float64 copy, with rows scaled to sum to 1.
    n_states : int
        The number of non-terminal states.
    n_terminals : int
        The number of terminal states.
    names : tuple or None
        The label of each state, terminals last, if P had labels.

    Examples
    --------
    >>> LMDP([[0.5, 0.5]], rewards=[-1], terminal_rewards=[0])
    LMDP(n_states=1, n_terminals=1, eta=1)
    """

    _ARGUMENTS = ("P", "rewards", "terminal_rewards", "eta")

    def __init__(self, P: Matrix, rewards: Vector, terminal_rewards: Vector, eta: float = 1.0):
        self.P, self.names = read_dynamics(P, "P", terminal_rewards)
        self.n_states = self.P.shape[0]
        self.n_terminals = self.P.shape[1] - self.n_states
        if self.n_terminals < 1:
            raise ValueError(
                f"P has shape {self.P.shape}, but a first-exit problem needs a column for each "
                "row and then one for each terminal state, which has no row; without terminals, "
                "use ALMDP"
            )
        rows, ends = names_of(self)[: self.n_states], names_of(self)[self.n_states :]
        self.rewards = read_vector(rewards, "rewards", rows, P)
        self.terminal_rewards = read_vector(terminal_rewards, "terminal_rewards", ends, P)
        self.eta = as_positive(eta, "eta")
        self.layout = Layout(self.eta, self.P, self.rewards, self.terminal_rewards)

    def __repr__(self) -> str:
        return f"LMDP(n_states={self.n_states}, n_terminals={self.n_terminals}, eta={self.eta:g})"


class ALMDP(AbstractProblem):
    """An average-reward problem: maximise the reward per step, for ever.

    Parameters
    ----------
    P : nested lists, ndarray, DataFrame or any SciPy sparse array or matrix
        The passive dynamics: square, one distribution per row. Entries may be rounded to six
        decimals. One just below 0 counts as 0, but any positive one is a possible move.
    rewards : array_like, Series or dict
        The reward of each state; -inf marks a dead state.
    eta : float
        The inverse temperature: control gets cheaper as it grows.

    Attributes
    ----------
    P : scipy.sparse.csr_array
        A read-only float64 copy, with rows scaled to sum to 1.
    n_states : int
        The number of states, dead ones included.
    names : tuple or None
        The label of each state, if P had labels: see :ref:`names-and-numbers`. You may also assign
        them, like the three attributes below.
    reference : int or None
        Where v = 0 by default. None means the first live state.
    start : int or None
        Where learners start. None means the first live state.
    grid : Grid or None
        The picture of a grid world.

    Examples
    --------
    >>> ALMDP([[0.5, 0.5], [1, 0]], rewards=[-1, 0])
    ALMDP(n_states=2, eta=1)
    """

    _ARGUMENTS = ("P", "rewards", "eta")
    n_terminals = 0

    def __init__(self, P: Matrix, rewards: Vector, eta: float = 1.0) -> None:
        self.P, self.names = read_dynamics(P, "P", ends=())
        self.n_states = self.P.shape[0]
        if self.names and (others := self.names[self.n_states :]):
            raise ValueError(
                f"the columns {some(others)} of P match none of its rows, which are "
                f"{some(self.names[: self.n_states])}; use `P.set_axis(P.index, axis=1)` if they "
                "are the same states in the same order, or LMDP if they are terminal states"
            )
        if self.P.shape[1] != self.n_states:
            raise ValueError(f"P must be square, not of shape {self.P.shape}")
        self.rewards = read_vector(rewards, "rewards", names_of(self), P)
        self.eta = as_positive(eta, "eta")
        self.layout = Layout(self.eta, self.P, self.rewards, np.zeros(0))

    def first_exit(self, gain: float, reference: Hashable) -> LMDP:
        """Return the first-exit problem that pays `gain` per step until it reaches `reference`.

        The other states keep their order, and `reference` becomes the one terminal, with reward
        0. At the optimal gain both problems have the same values.
        """
        reference = as_state(reference, "reference", names_of(self))
        rest = np.delete(np.arange(self.n_states), reference)
        order = np.append(rest, reference)
        rewards = self.rewards[rest] - as_number(gain, "gain")
        problem = LMDP(self.P[rest][:, order], rewards, [0.0], self.eta)
        problem.names = self.names and tuple(self.names[state] for state in order)
        return problem

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n_states={self.n_states}, eta={self.eta:g})"
