r"""The equation :math:`u(s) = \log \sum_e \exp(w_e + u(\mathrm{head}_e))`, where u = log z.

Every problem in this package comes down to it. Newton's method on it is soft policy iteration,
made safe in two ways. A trace of discount keeps the linear system regular when the policy all but
splits into separate chains. And after each step, a shortest-path pass lifts every state to at
least the value of its best single path, so that good news crosses a long corridor at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .._support.checks import Floats, Ints, Mask
from .._support.linear import DISCOUNT, Factoriser, Solve
from ..operators import softmax_rows

MOST_STEPS = 0.01 / DISCOUNT  # beyond which that discount would distort an episode by over 1%
LARGE = 2000  # nodes; up to this many, a factorisation is cheap however it fills in
DAMPING = 0.8  # of value iteration, so that it cannot oscillate on a periodic chain
LARGEST_VALUE = 5e9  # beyond which the tolerance is widened no more

_EXACT_TOL, _EXACT_UP_TO = 1e-10, 5e4  # float64 holds this residual for values up to this size
_FAR_INSIDE = 1e-3  # the share of the tolerance at which no further step is tried
_SWEEPS, _QUICK = 10, 0.7  # it goes on while so many sweeps cut the residual to this share
_SPAN = 300  # of the log weights and of u, within which their products stay in float64
_ROUNDING = 1e-15  # a residual that no sweep can improve
_TINY_MOVE, _SMALL_MOVE = 1e-9, 1e-3  # Newton steps in log z that are needless, or only noise
_PASSES, _LEVEL = 8, 1e-2  # for the gain of a policy: until no state drifts up by this share


class Subgraph:
    """The edges from the nodes `inside` to those inside or `known`; `tails` must be sorted.

    The nodes inside are numbered from 0, and all known ones become node `n`, with u = 0.
    """

    def __init__(self, tails: Ints, heads: Ints, inside: Mask, known: Mask | None = None) -> None:
        self.nodes = np.flatnonzero(inside)
        self.n = len(self.nodes)
        allowed = inside if known is None else inside | known
        self.edges = np.flatnonzero(inside[tails] & allowed[heads])
        number = np.where(inside, np.cumsum(inside) - 1, self.n)
        self._heads = heads[self.edges]
        self.rows, self.columns = number[tails[self.edges]], number[self._heads]
        self.indptr = np.searchsorted(self.rows, np.arange(self.n + 1))
        self.stays, self.closed = self.columns < self.n, known is None

    def weights(self, all_weights: Floats, known_u: Floats) -> Floats:
        """Pick this subgraph's log weights, and fold in the values of the known nodes."""
        return all_weights[self.edges] + np.where(self.stays, 0, known_u[self._heads])

    def advantages(self, w: Floats, u: Floats) -> Floats:
        """Return each edge's log weight, plus u at its head, less u at its tail."""
        return np.append(u, 0)[self.columns] - u[self.rows] + w

    def backup(self, w: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Return the residual of each node, and the probability of each edge under u's policy."""
        return softmax_rows(self.advantages(w, u), self.indptr)

    def row_sums(self, entries: Floats) -> Floats:
        """Add up one number per edge over each node's edges."""
        return np.add.reduceat(entries, self.indptr[:-1])

    def matrix(self, entries: Floats) -> sparse.csr_array:
        """Arrange one number per edge as a matrix, with a last column if there are known nodes."""
        where = (x.astype(np.int32) for x in (self.columns, self.indptr))
        return sparse.csr_array((entries, *where), shape=(self.n, self.n + (not self.closed)))

    @cached_property
    def _factoriser(self) -> Factoriser:
        return Factoriser(self.n, self.rows[self.stays], self.columns[self.stays])

    def factor(self, entries: Floats, shift: float = 1 + DISCOUNT) -> Solve:
        """Factor ``shift * I - A``, where A has one entry per edge."""
        return self._factoriser.factor(entries[self.stays], shift)

    @np.errstate(over="ignore", invalid="ignore")
    def solve_directly(self, w: Floats) -> Floats:
        """Return z from one linear solve. Some is negative or not finite if it is unbounded."""
        entries = np.exp(w)
        return self.factor(entries, 1.0)(self.row_sums(np.where(self.stays, 0, entries)))

    def lift(self, w: Floats, u: Floats, step: Floats | None = None) -> Floats:
        """Return ``u + step``, raised where a single path does better. No step stands for -inf."""
        n = self.n
        costs, tails, heads = np.maximum(0, -self.advantages(w, u)), self.columns, self.rows
        if step is not None:
            costs = np.append(costs, np.maximum(0, -step))
            tails, heads = np.append(tails, np.full(n, n)), np.append(heads, np.arange(n))
        # Built by hand, since SciPy would add up the costs of parallel edges.
        by_tail = np.argsort(tails, kind="stable")
        indptr = np.append(0, np.cumsum(np.bincount(tails, minlength=n + 1))).astype(np.int32)
        graph = (costs[by_tail], heads[by_tail].astype(np.int32), indptr)
        return u - dijkstra(sparse.csr_array(graph, shape=(n + 1, n + 1)), indices=n)[:n]


def allowance(tol: float, scale: float) -> float:
    """Return the residual to accept: `tol`, widened where values of size `scale` cannot hold it."""
    return max(tol, min(tol, _EXACT_TOL) * min(scale, LARGEST_VALUE) / _EXACT_UP_TO)


@dataclass
class Budget:
    """The tolerance (in units of v) and the iterations that all parts of one solve share."""

    tol: float
    eta: float
    limit: int
    used: int = 0

    def spend(self) -> bool:
        """Count one iteration, or return False if none is left."""
        left = self.used < self.limit
        self.used += left
        return left

    def settled(self, residual: float, previous: float, u: Floats) -> bool:
        """Tell whether a residual is far inside the tolerance, or inside and no longer falling."""
        limit = self.eta * allowance(self.tol, float(np.ptp(u) + np.abs(u).min()) / self.eta)
        return residual <= _FAR_INSIDE * limit or previous / 2 < residual <= limit / 2


def iterate_values(
    subgraph: Subgraph, w: Floats, u: Floats, budget: Budget
) -> tuple[Floats, Floats]:
    """Run damped value iteration on a large subgraph while it is quick; return u and its residual.

    Chains that mix fast need nothing more, and they are the ones that fill an LU in worst.
    """
    if subgraph.n <= LARGE:
        return u, subgraph.backup(w, u)[0]
    matrix = subgraph.matrix(np.exp(np.minimum(w, _SPAN)))
    closed, moderate = subgraph.closed, np.abs(w).max() < _SPAN

    def residual_of(u: Floats) -> Floats:
        if moderate and np.abs(u).max() < _SPAN:  # then z will do, and is several times quicker
            return np.log(matrix @ (np.exp(u) if closed else np.append(np.exp(u), 1))) - u
        return subgraph.backup(w, u)[0]

    residual, previous = residual_of(u), np.inf
    while True:
        size = float(np.ptp(residual) if closed else np.abs(residual).max())
        if not _ROUNDING < size < _QUICK * previous or not budget.spend():
            return u, residual
        for _ in range(_SWEEPS):
            u = u + DAMPING * (residual - closed * residual.max())
            residual = residual_of(u)
        previous = size


def first_guess(subgraph: Subgraph, w: Floats) -> Floats:
    """Return a lower bound on u: at most the value of the best single path to a known node."""
    return subgraph.lift(w, np.full(subgraph.n, w[~subgraph.stays].max()))


def solve_first_exit(
    subgraph: Subgraph, w: Floats, u: Floats, budget: Budget
) -> tuple[Floats, Floats | None]:
    """Improve `u`, and return it with the expected steps to a known node.

    The steps are None if the policy stops leaving. Then the values are unbounded, or so nearly
    that float64 cannot tell.
    """
    steps, previous, last_move = np.ones(subgraph.n), np.inf, np.inf
    while budget.spend():
        residual, policy = subgraph.backup(w, u)
        solve = subgraph.factor(policy)
        step, steps = solve(residual), solve(np.ones(subgraph.n))
        del solve  # two sets of factors at once would set the peak of memory
        if not np.all((steps > 0) & (steps < MOST_STEPS)):
            return u, None
        size, move = float(np.abs(residual).max()), float(np.abs(step).max())
        # Where episodes are long, a tiny residual can hide a large error. The step shows it.
        still = move < _TINY_MOVE or last_move / 2 < move < _SMALL_MOVE
        if still and budget.settled(size, previous, u):
            break
        u, previous, last_move = u + step, size, move
    return u, steps


def policy_step(solve: Solve, residual: Floats, durations: Floats) -> tuple[Floats, float]:
    """Evaluate a factored policy on a closed subgraph: return the change in u, and in eta * gain.

    A change in gain costs each node its expected duration. If the policy has several recurrent
    parts, the gain is that of the best, and the others get very low values.
    """
    time, change = solve(durations), 0.0
    for _ in range(_PASSES):  # the system is all but singular, so each gains about three digits
        step = solve(residual)
        correction = float(np.max(step / time))
        change += correction
        residual = residual - correction * durations
        if abs(step.max()) <= _LEVEL * min(1.0, float(np.ptp(step))):
            break
    return step - step.max(), change
