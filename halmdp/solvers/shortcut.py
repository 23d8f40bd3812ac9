"""Where Newton's method starts. On a large problem that often leaves it little or nothing to do.

Newton's method factors six to ten matrices. One is enough to find the leading eigenvector in z by
shift-invert Arnoldi, if z fits in float64 and the shift is near the eigenvalue. Neither is certain,
so what comes out is only a guess.
"""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .._support.checks import Floats
from .._support.linear import Solve, factor_once
from ..errors import ConvergenceError
from .base import BaseValues
from .exits import Candidate, ExitSystem
from .subgraph import DAMPING, LARGE, Budget, Subgraph, iterate_values

_VECTORS, _RESTARTS = 10, 12  # at most about 70 solves, the cost of three factorisations
_ACCURACY = 1e-11  # of the eigenvector, against its greatest entry
_MOST_GROWTH = 10  # of log z in one backup, beyond which the eigenvector cannot fit that accuracy
_POWERS = 64  # enough for a loss to spread a few cells, and few enough for z to stay in float64
_TYPICAL = 2 / 3  # the quantile of growth to take; a shift too high is slow, one too low is wrong

_ROUNDS, _SWEEPS = 8, 30  # on the exits; few enough in all for damped z to stay in float64
_NEAR, _MARGIN = 1e-2, 2e-3  # in the log eigenvalue: when to factor, and how far above it to aim
_EXIT_ACCURACY = 1e-6  # since the exit matrix is only nearly linear in the gain


def starting_point(system: ExitSystem, subgraph: Subgraph, budget: Budget) -> Candidate:
    """Guess the gain, and u on a closed subgraph."""
    layout = system.layout
    # No subtask is unbounded at a gain as high as its best reward.
    rewards = layout.local_rewards if (layout.local_rewards > -np.inf).any() else layout.hub_rewards
    base = system.base_lmdps.solve(float(rewards.max()))
    if base is None:
        raise ConvergenceError("some subtask is left too rarely for its base values to be found")
    if subgraph.n <= LARGE:
        return Candidate(base, np.zeros(subgraph.n))
    if layout.n_subtasks:
        return _exit_shortcut(system, subgraph, base)
    u, change = _flat_shortcut(subgraph, system.weights(base, subgraph.edges)[0], budget)
    return Candidate(BaseValues(base.gain + change / layout.eta), u)


def _flat_shortcut(subgraph: Subgraph, w: Floats, budget: Budget) -> tuple[Floats, float]:
    """Guess u on a closed subgraph, and by how much eta times the gain exceeds that in `w`."""
    u, residual = iterate_values(subgraph, w, np.zeros(subgraph.n), budget)
    u -= u.max()
    # The Rayleigh quotient of a reversible chain: the growth of z where it peaks.
    growth = float(np.average(residual, weights=np.exp(2 * u)))
    size = float(np.abs(residual - growth).max())
    if budget.settled(size, size, u) or size > _MOST_GROWTH or not budget.spend():
        return u, growth

    # Scaled by the current z and by that growth, the matrix has an eigenvalue near 1.
    A = subgraph.matrix(np.exp(subgraph.advantages(w, u) - growth))
    if np.quantile(residual, _TYPICAL) > growth:  # states that lose pull the quotient too low
        x = np.ones(subgraph.n)
        for _ in range(_POWERS):
            x = A @ x
        shift = max(1.0, float(np.quantile(A @ x / x, _TYPICAL)))  # how a typical entry grows
        A.data /= shift
        growth += float(np.log(shift))
    step, gap = _eigenvector(factor_once(A), subgraph.n, _ACCURACY)
    return u + step, growth + float(np.log1p(-gap))


@np.errstate(all="ignore")
def _exit_shortcut(system: ExitSystem, subgraph: Subgraph, base: BaseValues) -> Candidate:
    """Guess the gain, and u on a closed subgraph of a hierarchy's exits, from the gain of `base`.

    The gain is where the leading eigenvalue of the exit matrix G is 1. Power iteration from both
    sides estimates the log of that eigenvalue, whose slope is minus the mean duration of an edge.
    """
    left, z = np.ones((2, subgraph.n))
    for _ in range(_ROUNDS):
        w, durations = system.weights(base, subgraph.edges)
        G = subgraph.matrix(np.exp(w))
        transposed = G.T
        for _ in range(_SWEEPS):
            ahead = G @ z
            scale = DAMPING * (left @ z) / (left @ ahead)
            z = (1 - DAMPING) * z + scale * ahead
            left = (1 - DAMPING) * left + scale * (transposed @ left)
        flow = left[subgraph.rows] * G.data * z[subgraph.columns]
        growth, u = np.log(flow.sum() / (left @ z)), np.log(z / z.max())
        change = float((growth + _MARGIN) * flow.sum() / (flow @ durations))
        if not np.isfinite(change + u.min()):
            return Candidate(base, np.zeros(subgraph.n))
        if abs(growth) < _ACCURACY or (moved := system.base_lmdps.move(base, change)) is None:
            return Candidate(base, u)  # the gain is right already, or this step overshoots
        base = moved
        if abs(growth) < _NEAR:
            break

    # To first order, a gain lower by gap / eta adds gap * duration * weight to each edge's weight.
    w, durations = system.weights(base, subgraph.edges)
    entries = np.exp(subgraph.advantages(w, u))
    solve, slope = subgraph.factor(entries, 1.0), subgraph.matrix(entries * durations)
    step, gap = _eigenvector(lambda x: solve(slope @ x), subgraph.n, _EXIT_ACCURACY)
    return Candidate(system.base_lmdps.move(base, -gap) or base, u + step)


def _eigenvector(solve: Solve, n: int, accuracy: float) -> tuple[Floats, float]:
    """Return log x and the least gap with ``x = gap * solve(x)``; zeros unless x is positive."""
    nothing = np.zeros(n), 0.0
    if not np.isfinite(first := solve(np.ones(n))).all():
        return nothing
    inverse = LinearOperator((n, n), solve, dtype=float)
    try:
        (root,), vector = eigs(inverse, 1, v0=first, ncv=_VECTORS, maxiter=_RESTARTS, tol=accuracy)
    except ArpackError:
        return nothing
    x, gap = solve(vector.real.ravel()), float((1 / root).real)  # the solve smooths small entries
    x /= x[np.abs(x).argmax()]
    if not (x.min() > -accuracy and gap < 1):
        return nothing
    return np.log(np.maximum(x, accuracy**2)), gap
