"""How much a policy earns, computed exactly."""

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Floats, row_numbers
from .._support.labels import read_vector
from .._support.linear import DISCOUNT, Factoriser
from ..hierarchy import Problem, as_flat
from ..models import names_of
from ..operators import look_ahead, residuals
from ..solvers import Solution, solve

_PASSES = 4  # each gains at least three digits of the mean


def regret(problem: Problem, v: ArrayLike) -> float:
    """Return the reward per step, control cost included, lost by following the policy of `v`.

    The agent begins at the problem's start or, if that is dead, at the next live state, counting on
    from state 0 after the last.

    Examples
    --------
    Values of 0 leave the passive dynamics alone, which here earn -0.5 a step:

    >>> import halmdp
    >>> coin = halmdp.ALMDP([[0.5, 0.5], [0.5, 0.5]], rewards=[-1, 0])
    >>> round(halmdp.solve(coin).gain - regret(coin, [0, 0]), 9)
    -0.5
    """
    return Evaluator(solve(problem)).regret(read_vector(v, "v", names_of(problem)))


class Evaluator:
    """Evaluates many policies on one average-reward problem, from its start state."""

    def __init__(self, exact: Solution) -> None:
        if exact.gain is None:
            raise ValueError("regret is defined here for average-reward problems only")
        self._flat, self._gain, self._live = as_flat(exact.problem), exact.gain, exact.v > -np.inf
        P, number = self._flat.P, np.cumsum(self._live) - 1
        tails = row_numbers(P)
        self._moves = self._live[tails] & self._live[P.indices]
        ends = number[tails[self._moves]], number[P.indices[self._moves]]
        self._factoriser = Factoriser(number[-1] + 1, *ends)
        self._start = np.count_nonzero(self._live[: self._flat.start or 0]) % (number[-1] + 1)

    def regret(self, v: Floats) -> float:
        if (wrong := np.flatnonzero((v > -np.inf) != self._live)).size:
            raise ValueError(f"v must be -inf at dead states and only there; see state {wrong[0]}")
        # A policy's gain is the long-run mean of T(v) - v along its own trajectory.
        gaps, policy = residuals(self._flat, v, self._gain), look_ahead(self._flat, v)[1]
        solve_for, excess = self._factoriser.factor(policy[self._moves], 1 + DISCOUNT), 0.0
        time = solve_for(np.ones(len(gaps)))[self._start]
        for _ in range(_PASSES):
            excess += solve_for(gaps - excess)[self._start] / time
        return max(0.0, -float(excess))
