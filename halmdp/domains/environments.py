"""Gymnasium's environments that have a transition table. Gymnasium itself is never imported."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Floats, as_distributions, as_positive, frozen
from .._support.labels import as_state, read_vector
from .._support.limits import require_memory
from ..models import ALMDP, names_of
from ..operators import softmax_rows
from ..results import Result

_Pair = tuple[int, int]
_ALTERING = {"ActionWrapper", "ObservationWrapper", "RewardWrapper"}


class _Step(NamedTuple):
    """What one action does in one state."""

    reward: float
    ahead: dict[int | None, float]
    """The probability of each next state; None is the end of the episode."""


class GymWorld(ALMDP):
    """The problem of an environment. Its states are the reachable (state, action) pairs.

    Attributes
    ----------
    names : tuple of (int, int)
        The environment's state and action for each of the problem's states, in increasing order.
    start : int
        The first pair with which an episode can begin.
    """

    def __init__(self, steps: dict[_Pair, _Step], initial: Floats, eta: float) -> None:
        pairs = sorted(steps)
        states, actions = self._pairs = frozen(np.array(pairs).T)
        n, end = len(pairs), len(initial)
        self._shape = end, int(actions.max()) + 1
        moves = sparse.dok_array((n, end + 1))
        for row, pair in enumerate(pairs):
            for state, p in steps[pair].ahead.items():
                moves[row, end if state is None else state] = p
        choice = sparse.csr_array((1 / np.bincount(states)[states], (states, range(n))), (end, n))
        restart = sparse.csr_array(initial[None]) @ choice
        ending = sum(None in step.ahead for step in steps.values())
        size = moves.nnz * self._shape[1] + ending * restart.nnz
        require_memory(100 * size, f"the moves of {n:,} state-action pairs")
        P = moves.tocsr() @ sparse.vstack([choice, restart])
        P = as_distributions(P, "the environment's table", pairs)
        super().__init__(P, [steps[pair].reward for pair in pairs], eta)
        self.names = tuple(pairs)
        self.start = int(np.argmax(initial[states] > 0))

    def action_probabilities(self, solution: Result | ArrayLike) -> Floats:
        """Return the policy as the environment needs it: one row a state, one column an action.

        Parameters
        ----------
        solution : Solution, Run or array_like
            Of this problem, or of one made from it by `replace` or `halmdp.decompose`; or else
            its values `v`. A state that no episode reaches gets a uniform row.
        """
        eta = self.eta
        if isinstance(solution, Result):
            if solution.problem.names != self.names:
                raise ValueError("the solution is that of a problem with other states")
            eta, solution = solution.problem.eta, solution.v
        v, (states, actions) = read_vector(solution, "v", names_of(self)), self._pairs
        starts = np.flatnonzero(np.diff(states, prepend=-1, append=-1))
        alive = np.bincount(states, v > -np.inf)[states] > 0
        table = np.full(self._shape, 1 / self._shape[1])
        table[states] = 0
        table[states, actions] = softmax_rows(np.where(alive, eta * v, 0), starts)[1]
        return table


def from_gymnasium(env: Any, eta: float = 1.0) -> GymWorld:
    """Turn an environment with a transition table into a problem that never ends.

    A state of the problem is a (state, action) pair, and pays that action's expected reward. The
    next state comes from the table, or from the initial distribution when the episode ends, and
    the next action is uniform. So control is the departure from random actions, and the gain is
    that of the entropy-regularised environment. A time limit is ignored.

    Parameters
    ----------
    env : gymnasium.Env
        Such as Taxi, FrozenLake or CliffWalking: ``env.unwrapped`` must have the table ``P`` and
        ``initial_state_distrib``.
    eta : float
        The inverse temperature. As it grows, the policy tends to a greedy one.

    Warns
    -----
    UserWarning
        If the environment has chance of its own. An LMDP lets the agent tilt that too, so the gain
        is only an upper bound, and the policy may count on luck that it will not have.

    Examples
    --------
    >>> import gymnasium, halmdp
    >>> lake = from_gymnasium(gymnasium.make("FrozenLake-v1", is_slippery=False), eta=100)
    >>> solution = halmdp.solve(lake)
    >>> lake, round(solution.gain, 6)
    (GymWorld(n_states=44, eta=100), 0.154635)
    >>> lake.action_probabilities(solution)[14].round(3)  # beside the goal: go right
    array([0., 0., 1., 0.])
    """
    eta, core = as_positive(eta, "eta"), getattr(env, "unwrapped", env)
    if isinstance(env, str):
        raise TypeError(f"from_gymnasium takes an environment, such as gymnasium.make({env!r})")
    for name, what in [("P", "transition table"), ("initial_state_distrib", "distribution")]:
        if not hasattr(core, name):
            raise TypeError(
                f"{type(core).__name__} has no {what} `{name}`; from_gymnasium needs a single "
                "environment that lists its moves, such as Taxi, FrozenLake or CliffWalking"
            )
    initial = as_distributions([core.initial_state_distrib], "initial_state_distrib").toarray()[0]
    steps = _reachable(core.P, initial)
    world = GymWorld(steps, initial, eta)
    for doubt in [*_chance(steps, initial), *_beyond_the_table(env, core)]:
        warnings.warn(doubt, stacklevel=2)
    return world


def _reachable(table: Any, initial: Floats) -> dict[_Pair, _Step]:
    """Read the table at every state in which an agent can come to act."""
    rows, waiting = _entries(table), np.flatnonzero(initial).tolist()
    found, steps = set(waiting), {}
    for state in waiting:
        row = rows.get(state)
        if not row:
            raise ValueError(f"state {state} can be reached, but the table gives it no action")
        for action, outcomes in _entries(row).items():
            pair = state, as_state(action, f"each action of state {state}", range(2**31))
            steps[pair] = _step(outcomes, f"P[{state}][{action}]", len(initial))
            new = [s for s in steps[pair].ahead if s is not None and s not in found]
            found.update(new)
            waiting += new
    return steps


def _entries(table: Any) -> Mapping[int, Any]:
    return table if isinstance(table, Mapping) else dict(enumerate(table))


def _step(outcomes: Any, name: str, n_states: int) -> _Step:
    mean, ahead = 0.0, defaultdict[int | None, float](float)
    for outcome in outcomes:
        if not isinstance(outcome, tuple | list) or len(outcome) != 4:
            raise ValueError(f"{name} must list (probability, next state, reward, terminated)")
        p, state, reward, ends = outcome
        if p:
            mean += p * reward
            ahead[
                None if ends else as_state(state, f"the next state in {name}", range(n_states))
            ] += p
    return _Step(mean, ahead)


def _chance(steps: dict[_Pair, _Step], initial: Floats) -> Iterator[str]:
    """Yield a warning if some action leaves the next state open."""
    firsts = np.flatnonzero(initial).tolist()
    only = firsts[0] if len(firsts) == 1 else None
    targets = [{only if s is None else s for s in step.ahead} for step in steps.values()]
    causes = []
    if random := sum(len(states) > 1 for states in targets):
        causes.append(f"{random:,} of its {len(steps):,} state-action pairs move at random")
    if any(None in states for states in targets):
        causes.append(f"an episode starts in any of {len(firsts):,} states")
    if causes:
        yield (
            f"the environment has chance of its own ({', and '.join(causes)}). An LMDP lets the "
            "agent pay to tilt that chance as it tilts its actions, which a real agent cannot. So "
            "the gain is only an upper bound: play the policy to see what it earns"
        )


def _beyond_the_table(env: Any, core: Any) -> Iterator[str]:
    """Yield a warning for each way in which playing is known to differ from the table."""
    if getattr(core, "fickle_passenger", False):
        yield "the table leaves out the fickle passenger, so the problem does too"
    while env is not core and hasattr(env, "env"):
        if _ALTERING & {kind.__name__ for kind in type(env).__mro__}:
            yield f"the table leaves out the wrapper {type(env).__name__}, so the problem does too"
        env = env.env
