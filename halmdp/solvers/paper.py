"""The paper's exact methods, as it writes them: on z, not on its logarithm."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._support.checks import Floats
from .._support.limits import require_memory
from ..errors import ConvergenceError
from ..values import exponentiate
from .base import BaseValues
from .episodic import at_terminals
from .exits import Candidate, ExitSystem
from .solution import Iterate
from .subgraph import Budget

_MARGIN = 4  # inside the tolerance, so that the certificate's own rounding does not undo a stop


class Step(NamedTuple):
    """One iteration. Its candidate is None where bisection tried a gain that has none."""

    candidate: Candidate | None
    residual: float
    gain: float | None = None
    bracket: tuple[float, float] | None = None


def follow(
    system: ExitSystem, method: str, budget: Budget, keep: bool
) -> tuple[Candidate, list[Iterate]]:
    """Run a method until its residual is small, or its iterations run out."""
    layout, last = system.layout, None
    kept: list[Iterate] = []
    for candidate, residual, gain, bracket in _METHODS[method](system):
        last = candidate or last
        if keep:
            if len(kept) % 1000 == 0:
                require_memory(8 * layout.n_states * len(kept), "keeping more iterates")
            values = system.values(candidate)[0] if candidate else None
            kept.append(Iterate(values.everywhere() if values else None, gain, bracket))
        if residual <= budget.tol * layout.eta / _MARGIN or not budget.spend():
            break
    if last is None:
        raise ConvergenceError("bisection found no gain for which the values exist in float64")
    return last, kept


def _log(z: Floats) -> Floats:
    if not np.all((z > 1e-300) & (z < 1e300)):
        raise ConvergenceError(
            'z left the range of float64, or the values are unbounded; method="auto" works on '
            "log z and can tell which"
        )
    return np.log(z)


def power(system: ExitSystem) -> Iterator[Step]:
    """Repeat z <- R P z+ from z = 1."""
    subgraph, w = system.unsolved(known := at_terminals(system))
    RP, z = subgraph.matrix(exponentiate(w)), np.ones(subgraph.n)
    while True:
        u, z = _log(z), RP @ np.append(z, 1)
        yield Step(known.with_u(subgraph.nodes, u), np.abs(_log(z) - u).max(initial=0))


def direct(system: ExitSystem) -> Iterator[Step]:
    """Solve the linear system z = R P z+, or a hierarchy's z = G z, by one factorisation."""
    subgraph, w = system.unsolved(known := at_terminals(system))
    yield Step(known.with_u(subgraph.nodes, _log(subgraph.solve_directly(w))), 0.0)


def rvi(system: ExitSystem) -> Iterator[Step]:
    """Repeat z <- R P z from z = 1, dividing by the value of the reference each time."""
    subgraph, u = system.subgraph(system.graph.live), np.full(system.graph.n, -np.inf)
    RP = subgraph.matrix(exponentiate(system.weights(BaseValues(), subgraph.edges)[0]))
    star, z = np.argmax(subgraph.nodes == system.reference), np.ones(subgraph.n)
    while True:
        half, log_z = RP @ z, _log(z)
        with np.errstate(all="ignore"):
            growth, z = half / z, half / half[star]
        least, own, most = _log(np.array([growth.min(), growth[star], growth.max()])).tolist()
        gain = own / system.layout.eta
        candidate = Candidate(BaseValues(gain), u).with_u(subgraph.nodes, log_z)
        yield Step(candidate, max(most - own, own - least), gain)


def bisection(system: ExitSystem) -> Iterator[Step]:
    """Algorithm 1: bisect on the exponentiated gain, solving a first-exit problem for each.

    Without subtasks this is the flat reduction to a first-exit problem. The bracket is in units
    of exp(eta * best reward), so that it holds a positive gain too.
    """
    layout, graph, live = system.layout, system.graph, system.graph.live
    # The test needs a recurrent exit or hub: the reference if it is one, else the first.
    recurrent = np.flatnonzero(graph.closed[:-1] >= 0)
    chosen = np.argmax(layout.state(layout.nodes[recurrent]) == system.reference)
    star = np.arange(graph.n) == recurrent[chosen]
    subgraph, leaving = system.subgraph(live & ~star, star), star[graph.tails]
    known = np.where(star, 0, -np.inf)
    best = float(layout.rewards.max())

    def gain_of(Gamma: float) -> float:
        return best + float(np.log(Gamma)) / layout.eta if Gamma else -np.inf

    def attempt(Gamma: float) -> tuple[Candidate | None, float]:
        """Solve for a guess. By how much, in log z, does the backup of s* then exceed its 1?"""
        if (base := system.base_lmdps.solve(gain_of(Gamma))) is None:
            return None, np.inf  # without a solution, the guess is too low
        w = system.weights(base)[0]
        z = subgraph.solve_directly(subgraph.weights(w, known))
        if not np.all((z >= 0) & (z < np.inf)):
            return None, np.inf
        # An underflow fails the certificate.
        found = Candidate(base, known).with_u(subgraph.nodes, np.log(np.maximum(z, 1e-320)))
        return found, float(np.logaddexp.reduce(w[leaving] + found.u[graph.heads[leaving]]))

    lo, hi = 0.0, 1.0
    while lo < (Gamma := (lo + hi) / 2) < hi:
        candidate, excess = attempt(Gamma)
        lo, hi = (lo, Gamma) if excess < 0 else (Gamma, hi)
        yield Step(candidate, abs(excess), gain_of(Gamma), (gain_of(lo), gain_of(hi)))

    # No float is left between the ends, yet s* collects their rounding over a whole excursion.
    # The mix of their values at which its excess is 0 spreads that over all the states.
    (low, over), (high, under) = attempt(lo) if lo else (None, 0.0), attempt(hi)
    if low and high and over > under:
        u, share = high.u[subgraph.nodes], under / (under - over)
        mixed = high.with_u(subgraph.nodes, u + share * (low.u[subgraph.nodes] - u))
        yield Step(mixed, 0.0, gain_of(hi), (gain_of(lo), gain_of(hi)))


_METHODS = {"power": power, "direct": direct, "rvi": rvi, "bisection": bisection}
