"""The paper's exact methods, as it writes them: on z, not on its logarithm."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._support.checks import Floats, Ints
from ..errors import ConvergenceError
from ..values import exponentiate
from .base import BaseValues
from .episodic import at_terminals
from .exits import Candidate, ExitSystem


class Step(NamedTuple):
    """One iteration. Its candidate is None where bisection tried a gain that has none."""

    candidate: Candidate | None
    residual: float
    gain: float | None = None
    bracket: tuple[float, float] | None = None


def _log(z: Floats) -> Floats:
    if not np.all((z > 1e-300) & (z < 1e300)):
        raise ConvergenceError(
            'z left the range of float64, or the values are unbounded; method="auto" works on '
            "log z and can tell which"
        )
    return np.log(z)


def _spread(u: Floats, nodes: Ints, z: Floats) -> Floats:
    u = u.copy()
    u[nodes] = _log(z)
    return u


def power(system: ExitSystem, reference: int | None) -> Iterator[Step]:
    """Repeat z <- R P z+ from z = 1."""
    base, u = at_terminals(system)
    subgraph = system.subgraph(system.graph.live & ~system.graph.terminal, u > -np.inf)
    w = subgraph.weights(system.weights(base)[0], u)
    RP = subgraph.matrix(exponentiate(w))
    z = np.ones(subgraph.n)
    while True:
        new = RP @ np.append(z, 1)
        residual = np.abs(_log(new) - _log(z)).max(initial=0)
        yield Step(Candidate(base, _spread(u, subgraph.nodes, z)), residual)
        z = new


def direct(system: ExitSystem, reference: int | None) -> Iterator[Step]:
    """Solve the linear system z = R P z+, or a hierarchy's z = G z, by one factorisation."""
    base, u = at_terminals(system)
    subgraph = system.subgraph(system.graph.live & ~system.graph.terminal, u > -np.inf)
    w = subgraph.weights(system.weights(base)[0], u)
    z = subgraph.solve_directly(w) if subgraph.n else np.ones(0)
    u = _spread(u, subgraph.nodes, np.zeros(subgraph.n) if z is None else z)
    yield Step(Candidate(base, u), 0.0)


def rvi(system: ExitSystem, reference: int | None) -> Iterator[Step]:
    """Repeat z <- R P z from z = 1, dividing by the value of the reference each time."""
    subgraph, u = system.subgraph(system.graph.live), np.full(system.graph.n, -np.inf)
    RP = subgraph.matrix(exponentiate(system.weights(BaseValues(), subgraph.edges)[0]))
    star = int(np.argmax(subgraph.nodes == reference))
    z = np.ones(subgraph.n)
    while True:
        half = RP @ z
        growth = _log(half) - _log(z)
        gain = float(growth[star]) / system.layout.eta
        residual = np.abs(growth - growth[star]).max()
        yield Step(Candidate(BaseValues(gain), _spread(u, subgraph.nodes, z)), residual, gain)
        with np.errstate(over="ignore"):
            z = half / half[star]


def bisection(system: ExitSystem, reference: int | None) -> Iterator[Step]:
    """Algorithm 1: bisect on the exponentiated gain, solving a first-exit problem for each.

    Without subtasks this is the flat reduction to a first-exit problem. The bracket is in units
    of exp(eta * best reward), so that it holds a positive gain too.
    """
    layout, graph, live = system.layout, system.graph, system.graph.live
    # The test needs a recurrent exit or hub: the reference if it is one, else the first.
    recurrent = np.flatnonzero(graph.closed[:-1] >= 0)
    chosen = np.argmax(layout.state(layout.nodes[recurrent]) == reference)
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
        z = subgraph.solve_directly(subgraph.weights(w, known)) if subgraph.n else np.ones(0)
        if z is None:
            return None, np.inf
        u = known.copy()
        u[subgraph.nodes] = np.log(np.maximum(z, 1e-320))  # underflow fails the certificate
        return Candidate(base, u), float(np.logaddexp.reduce(w[leaving] + u[graph.heads[leaving]]))

    lo, hi = 0.0, 1.0
    while lo < (Gamma := (lo + hi) / 2) < hi:
        candidate, excess = attempt(Gamma)
        lo, hi = (lo, Gamma) if excess < 0 else (Gamma, hi)
        yield Step(candidate, abs(excess), gain_of(Gamma), (gain_of(lo), gain_of(hi)))

    # No float is left between the ends, yet s* collects their rounding over a whole excursion.
    # The mix of their values at which its excess is 0 spreads that over all the states.
    (low, over), (high, under) = attempt(lo) if lo else (None, 0.0), attempt(hi)
    if low and high and over > under:
        u = high.u.copy()
        u[subgraph.nodes] += under / (under - over) * (low.u[subgraph.nodes] - u[subgraph.nodes])
        yield Step(Candidate(high.base, u), 0.0, gain_of(hi), (gain_of(lo), gain_of(hi)))
