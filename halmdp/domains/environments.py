"""Gymnasium's environments that have a transition table. Gymnasium itself is never imported."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Floats, as_distributions, as_positive, frozen, warn
from .._support.labels import as_state, read_vector
from .._support.limits import require_memory
from ..models import ALMDP, names_of
from ..operators import softmax_rows
from ..results import Result
from .playing import END, Table, differences


class GymWorld(ALMDP):
    """The problem of an environment. Its states are the reachable (state, action) pairs.

    Attributes
    ----------
    names : tuple of (int, int)
        The environment's state and action for each of the problem's states, in increasing order.
    start : int
        The first pair with which an episode can begin.
    """

    def __init__(self, table: Table, initial: Floats, eta: float) -> None:
        pairs = sorted(table)
        states, actions = self._pairs = frozen(np.array(pairs).T)
        n, m = len(pairs), len(initial)
        self._shape = m, int(actions.max()) + 1
        steps = [(i, *step, p) for i, pair in enumerate(pairs) for step, p in table[pair].items()]
        rows, ahead, rewards, p = map(np.array, zip(*steps, strict=True))
        choice = sparse.csr_array((1 / np.bincount(states)[states], (states, range(n))), (m, n))
        restart = sparse.csr_array(initial[None]) @ choice
        size = len(steps) * self._shape[1] + np.count_nonzero(ahead == END) * restart.nnz
        require_memory(100 * size, f"the moves of {n:,} state-action pairs")
        moves = sparse.csr_array((p, (rows, ahead - END)), (n, m + 1))
        P = moves @ sparse.vstack([restart, choice])
        P = as_distributions(P, "the environment's table", pairs)
        super().__init__(P, np.bincount(rows, p * rewards, n), eta)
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
    that of the entropy-regularised environment. The time limit that it is registered with is
    ignored.

    A copy of the environment is played against the table, for 4,000 steps and 4 more for each pair,
    up to 200,000 in all. The environment and the random generators are left as they were.

    Parameters
    ----------
    env : gymnasium.Env
        Such as Taxi, FrozenLake or CliffWalking: ``env.unwrapped`` must have the table ``P`` and
        ``initial_state_distrib`` or ``isd``. States and actions keep their numbers.
    eta : float
        The inverse temperature. As it grows, the policy tends to a greedy one.

    Warns
    -----
    UserWarning
        If the environment has chance of its own. An LMDP lets the agent tilt that too, so the gain
        is only an upper bound, and the policy may count on luck that it will not have.
        Also if playing differs from the table, as it does under most wrappers, or if no copy can
        be played.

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
    if not hasattr(core, "P"):
        raise TypeError(
            f"{type(core).__name__} has no transition table `P`; from_gymnasium needs a single "
            "environment that lists its moves, such as Taxi, FrozenLake or CliffWalking"
        )
    if (given := getattr(core, "initial_state_distrib", getattr(core, "isd", None))) is None:
        raise TypeError(f"{core} has no distribution `initial_state_distrib` or `isd`")
    initial = as_distributions([given], "the initial distribution").toarray()[0]
    rows, space = _entries(core.P), getattr(core, "observation_space", None)
    if (first := int(getattr(space, "start", 0))) < 0:
        raise ValueError(f"the states are {space}, but a state's number cannot be negative")
    if first in rows and 0 not in rows and len(initial) == getattr(space, "n", None):
        initial = np.pad(initial, (first, 0))  # its first entry is for the first state, not for 0
    table = _reachable(rows, initial)
    world = GymWorld(table, initial, eta)
    played = differences(env, table, initial) if hasattr(env, "step") else []
    for doubt in [*_chance(table, initial), *played]:
        warn(doubt)
    return world


def _reachable(rows: Mapping[int, Any], initial: Floats) -> Table:
    """Read the table at every state in which an agent can come to act."""
    waiting, states = np.flatnonzero(initial).tolist(), range(len(initial))
    found, table = {END, *waiting}, Table()
    for state in waiting:
        if not rows.get(state):
            raise ValueError(f"state {state} can be reached, but the table gives it no action")
        for action, outcomes in _entries(rows[state]).items():
            pair = state, as_state(action, f"each action of state {state}", range(2**31))
            table[pair], name = defaultdict(float), f"P[{state}][{action}]"
            if {isinstance(one, tuple | list) and len(one) for one in outcomes} != {4}:
                raise ValueError(f"{name} must list (probability, next state, reward, terminated)")
            for p, ahead, reward, ends in filter(lambda outcome: outcome[0], outcomes):
                ahead = END if ends else as_state(ahead, f"the next state in {name}", states)
                table[pair][ahead, reward] += p
                waiting += {ahead} - found
                found.add(ahead)
    return table


def _entries(table: Any) -> Mapping[int, Any]:
    return table if isinstance(table, Mapping) else dict(enumerate(table))


def _chance(table: Table, initial: Floats) -> Iterator[str]:
    """Yield a warning if some action leaves the next state open."""
    firsts, causes = np.flatnonzero(initial).tolist(), []
    only = firsts[0] if len(firsts) == 1 else END
    targets = [{only if s == END else s for s, _ in outcomes} for outcomes in table.values()]
    if random := sum(len(states) > 1 for states in targets):
        causes.append(f"{random:,} of its {len(table):,} state-action pairs move at random")
    if any(END in states for states in targets):
        causes.append(f"an episode starts in any of {len(firsts):,} states")
    if causes:
        yield (
            f"the environment has chance of its own ({', and '.join(causes)}). An LMDP lets the "
            "agent pay to tilt that chance as it tilts its actions, which a real agent cannot. So "
            "the gain is only an upper bound: play the policy to see what it earns"
        )
