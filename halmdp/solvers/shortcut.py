"""A start for Newton's method on a large flat problem, which often leaves it nothing to do.

Newton's method factors ten matrices or more. One is enough to find the leading eigenvector in z by
shift-invert Arnoldi, if z fits in float64 and the shift is near the eigenvalue. Neither is certain,
so what comes out is only a guess.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .._support.checks import Floats
from .._support.linear import factor_once
from .subgraph import Budget, Subgraph, iterate_values

_VECTORS, _RESTARTS = 10, 12  # at most about 70 solves, the cost of three factorisations
_ACCURACY = 1e-11  # of the eigenvector, against its greatest entry
_MOST_GROWTH = 10  # of log z in one backup, beyond which the eigenvector cannot fit that accuracy
_POWERS = 64  # enough for a loss to spread a few cells, and few enough for z to stay in float64
_TYPICAL = 2 / 3  # the quantile of growth to take; a shift too high is slow, one too low is wrong


def shortcut(subgraph: Subgraph, w: Floats, budget: Budget) -> tuple[Floats, float]:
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
        shift = _typical_growth(A)
        A.data /= shift
        growth += float(np.log(shift))
    found = _eigenvector(A)
    if found is None:
        return u, growth
    u += np.log(found[0])
    return u - u.max(), growth + found[1]


def _typical_growth(A: sparse.csr_array) -> float:
    """Return the factor by which a typical entry grows under power iteration, at least 1."""
    x = np.ones(A.shape[0])
    for _ in range(_POWERS):
        x = A @ x
    return max(1.0, float(np.quantile(A @ x / x, _TYPICAL)))


def _eigenvector(A: sparse.csr_array) -> tuple[Floats, float] | None:
    """Return the eigenvector whose eigenvalue is nearest 1, and its log, if it is positive."""
    solve = factor_once(A)
    if not np.isfinite(first := solve(np.ones(A.shape[0]))).all():
        return None
    inverse = LinearOperator(A.shape, solve, dtype=float)
    try:
        (root,), vector = eigs(inverse, 1, v0=first, ncv=_VECTORS, maxiter=_RESTARTS, tol=_ACCURACY)
    except ArpackError:
        return None
    x, gap = solve(vector.real.ravel()), (1 / root).real  # the solve smooths its small entries
    x /= x[np.abs(x).argmax()]
    if not (x.min() > -_ACCURACY and gap < 1):
        return None
    return np.maximum(x, _ACCURACY**2), float(np.log1p(-gap))
