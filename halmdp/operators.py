r"""The Bellman operator and the policy of a value function, in log space.

.. math::

    T(v)(s) = \mathcal{R}(s) + \frac1\eta \log \sum_{s'} \mathcal{P}(s'|s) e^{\eta v(s')},
    \qquad \pi(s'|s) \propto \mathcal{P}(s'|s) e^{\eta v(s')}.
"""

import numpy as np
from scipy import sparse

from ._support.checks import Floats, Ints
from ._support.labels import Vector, read_vector
from .hierarchy import Problem, as_flat
from .models import names_of


def softmax_rows(logits: Floats, indptr: Ints) -> tuple[Floats, Floats]:
    """Return each row's log-sum-exp and each entry's share of its row. No row may be empty."""
    starts, lengths = indptr[:-1], np.diff(indptr)
    top = np.maximum.reduceat(logits, starts)
    dead = top == -np.inf
    shares = np.repeat(np.where(dead, 0, -top), lengths, axis=0)
    np.exp(np.add(shares, logits, out=shares), out=shares)
    totals = np.add.reduceat(shares, starts) + dead
    shares /= np.repeat(totals, lengths, axis=0)
    return top + np.log(totals), shares


def look_ahead(problem: Problem, v: Vector) -> tuple[Floats, Floats, sparse.csr_array]:
    """Return T(v), the policy's entries and P."""
    flat = as_flat(problem)
    P, eta = flat.P, flat.eta
    v = read_vector(v, "v", names_of(flat))
    # Subtracting each row's best value before scaling keeps the digits of large values.
    best = np.maximum.reduceat(v[P.indices], P.indptr[:-1])
    below = v[P.indices] - np.repeat(np.where(best > -np.inf, best, 0), np.diff(P.indptr))
    totals, shares = softmax_rows(np.log(P.data) + eta * below, P.indptr)
    return flat.rewards + totals / eta + best, shares, P


def bellman(problem: Problem, v: Vector) -> Floats:
    """Apply the Bellman operator T.

    The optimal values satisfy ``T(v) = v`` in a first-exit problem and ``T(v) = v + gain`` in an
    average-reward one. For any `v`, the extremes of ``T(v) - v`` on live states bound the gain.

    Parameters
    ----------
    problem : LMDP, ALMDP or Hierarchy
    v : array_like, Series or dict
        One value per state, terminals included.

    Returns
    -------
    ndarray
        One value per non-terminal state.

    Examples
    --------
    >>> import halmdp
    >>> bellman(halmdp.ALMDP([[0, 1], [1, 0]], [-1, 0]), [0, 5])
    array([4., 0.])
    """
    return look_ahead(problem, v)[0]


def residuals(problem: Problem, v: Floats, gain: float | None) -> Floats:
    """Return ``T(v) - v - gain`` at the live states. It is 0 for the optimum, and only then."""
    live = np.flatnonzero(v[: problem.n_states] > -np.inf)
    return bellman(problem, v)[live] - v[live] - (gain or 0.0)


def optimal_policy(problem: Problem, v: Vector) -> sparse.csr_array:
    """Return the policy that is best against `v`: the passive dynamics tilted by z.

    A state whose successors are all dead keeps its passive row.

    Examples
    --------
    >>> import halmdp
    >>> coin = halmdp.LMDP([[0, 0.5, 0.5]], [0], [0, 0])
    >>> optimal_policy(coin, np.log([1, 1, 3])).toarray()
    array([[0.  , 0.25, 0.75]])
    """
    _, shares, P = look_ahead(problem, v)
    policy = P.copy()
    policy.data = or_passive(P, shares)
    policy.eliminate_zeros()
    return policy


def or_passive(P: sparse.csr_array, shares: Floats) -> Floats:
    """Return `shares`, one for each entry of `P`, with P's own entries in rows that are all 0."""
    stuck = np.add.reduceat(shares, P.indptr[:-1]) == 0
    return np.where(np.repeat(stuck, np.diff(P.indptr)), P.data, shares)
