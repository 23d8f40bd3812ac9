"""Draw a trajectory."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from .._support.checks import Floats, Ints, as_count, as_deviation
from .._support.labels import as_state
from .._support.limits import require_memory
from ..hierarchy import Problem, composable, require_problem
from ..models import names_of
from ..results import Result
from ..values import Values
from .moves import IMPOSSIBLE, moves_between, possible_moves, walk


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """A trajectory, as three columns with one row per transition.

    A row may end in a terminal or a dead state, but never begins in one. The jump to a fresh start
    is no transition and has no row: it shows only as ``next_states[t] != states[t + 1]``. A hub's
    `Restart` is part of the dynamics, and has a row like any other move.

    Attributes
    ----------
    states : ndarray
        Where each step began, as the state's number.
    rewards : ndarray
        The reward of that state, with any noise. It leaves out the cost of control, and no row
        holds a terminal reward.
    next_states : ndarray
        Where each step ended.
    """

    states: Ints
    rewards: Floats
    next_states: Ints

    def __repr__(self) -> str:
        return f"Log(steps={len(self.states)})"


def simulate(
    problem: Problem,
    steps: int,
    *,
    policy: Result | None = None,
    seed: int = 0,
    noise: float = 0.0,
    start: Hashable = None,
) -> Log:
    """Draw a trajectory under the passive dynamics, or under a result's policy.

    After a terminal or a dead state, it starts again at a live state drawn uniformly. A hierarchy
    is walked as it is stored. Only if a state can stay in its subtask for ever and reach no live
    exit does it take the flat problem, as `solve` does, to tell which states are live.

    Parameters
    ----------
    problem : LMDP, ALMDP or Hierarchy
    steps : int
        The number of transitions. With the same seed, a longer log begins with the shorter one.
    policy : Solution or Run, optional
        Moves are drawn from its ``.policy``, which is never built; rewards still come from
        `problem`. It may be the result of another problem with the same states, possible moves
        and dead states, such as a fitted one. By default the walk is passive, as `fit` needs.
    seed : int
    noise : float
        The standard deviation of Gaussian noise on the rewards. It does not change the moves.
    start : int or name, optional
        The first state, by :ref:`name or number <names-and-numbers>`. By default the problem's own
        `start`, or else its first live state.

    Examples
    --------
    >>> import halmdp
    >>> corridor = halmdp.LMDP([[0, 1, 0], [0, 0, 1]], rewards=[-1, -2], terminal_rewards=[0])
    >>> log = simulate(corridor, 2)
    >>> log.states, log.rewards, log.next_states
    (array([0, 1]), array([-1., -2.]), array([1, 2]))
    """
    require_problem(problem)
    steps = as_count(steps, "steps")
    moves, errors = np.random.default_rng(as_count(seed, "seed", least=0)).spawn(2)
    noise = as_deviation(noise, "noise")
    require_memory(48 * steps, f"a log of {steps:,} steps")
    values = composable(problem)[1].alive if policy is None else _values_of(policy, problem)

    walked, layout, names = values.layout, problem.layout, names_of(problem)
    first = int(walked.position(np.array(_start(start, problem, values))))
    # The policy of another problem may do what this problem does not allow.
    alive = None if policy is None or policy.problem is problem else composable(problem)[1].alive
    possible = possible_moves(layout)
    states, next_states = np.empty((2, steps), dtype=np.int64)
    rewards, rows = np.empty(steps), slice(0)
    for batch in walk(values, policy is not None, first, steps, moves):
        rows = slice(rows.stop, rows.stop + batch.shape[1])
        states[rows], next_states[rows] = batch = walked.state(batch)
        before, after = layout.position(batch)
        rewards[rows] = layout.rewards_at(before)
        if noise:
            rewards[rows] += noise * errors.standard_normal(len(before))
        if alive is None:
            continue
        for s, to in batch.T[moves_between(possible, before, after) == IMPOSSIBLE]:
            raise ValueError(
                f"the policy moves from state {names[s]!r} to state {names[to]!r}, "
                "which is not possible in this problem"
            )
        visited = np.unique(batch[0])
        for s in visited[alive.at(visited) == -np.inf]:
            raise ValueError(f"the policy visits state {names[s]!r}, which is dead in this problem")
    return Log(states, rewards, next_states)


def _start(start: Hashable, problem: Problem, values: Values) -> int:
    if start is None:
        return values.first_live(problem.start)
    names = names_of(problem)[: problem.n_states]
    state = as_state(start, "start", names)
    if values.at(state) == -np.inf:
        raise ValueError(f"the start, state {names[state]!r}, is dead: its value is -inf")
    return state


def _values_of(policy: Result, problem: Problem) -> Values:
    """Return a result's values. Their layout has the dynamics that its policy tilts."""
    if not isinstance(policy, Result):
        raise TypeError(
            "policy must be what solve or learn returned, or None for the passive dynamics, "
            f"not {type(policy).__name__}"
        )
    sizes = [(p.n_states, p.n_terminals) for p in (policy.problem, problem)]
    if sizes[0] != sizes[1]:
        raise ValueError(
            f"the policy is for {sizes[0][0]} states and {sizes[0][1]} terminals, "
            f"but the problem has {sizes[1][0]} and {sizes[1][1]}"
        )
    values = policy.compressed
    if not ((values.log_base < np.inf).all() and (values.log_nodes < np.inf).all()):
        raise ValueError("this result has no policy: some of its values are NaN or +inf")
    return values
