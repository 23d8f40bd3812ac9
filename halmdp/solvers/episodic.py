"""The default solver of first-exit problems, and of the transient states of any problem."""

import numpy as np

from .._support.checks import Mask
from .._support.graphs import regions
from ..errors import ConvergenceError
from .base import BaseValues
from .exits import Candidate, ExitSystem
from .subgraph import MOST_STEPS, Budget, first_guess, iterate_values, policy_step, solve_first_exit

_NO_LOSS = 1e-12  # a loss per step, in log z, that rounding could have made
_CLEAR_GAIN = 1e-9  # a gain per step, as a share of the weights, that rounding could not have made
_LOSS_TOL, _LOSS_STEPS = 1e-13, 1000  # for telling the sign of a region's gain


def at_terminals(system: ExitSystem) -> Candidate:
    """Return the base values of a first-exit problem, and u with only its terminals filled in."""
    base = system.base_lmdps.solve(0.0)
    if base is None or base.durations.max(initial=0) > MOST_STEPS:
        raise ConvergenceError("the value is unbounded inside a subtask, or nearly so")
    # States that cannot finish are dead only if going on for ever loses reward.
    _require_losing(system, base, ~system.graph.live)
    return Candidate(base, system.graph.ends)


def solve_transient(system: ExitSystem, known: Candidate, budget: Budget) -> Candidate:
    """Fill in u at the live nodes that lack it, each of which can reach one that has it."""
    layout, graph = system.layout, system.graph
    if not (todo := graph.live & (known.u == -np.inf)).any():
        return known
    (subgraph, w), rewards = system.unsolved(known), layout.rewards - known.base.gain
    ends = known.u[graph.heads[subgraph.edges[~subgraph.stays]]]
    safe = len(subgraph.edges) == np.count_nonzero(todo[graph.tails])
    if safe and not rewards.any() and np.ptp(ends) == 0:
        return known.with_u(subgraph.nodes, ends[0])  # nothing at stake, however long it takes

    u, residual = iterate_values(subgraph, w, first_guess(subgraph, w), budget)
    if not budget.settled(float(np.abs(residual).max()), np.inf, u):
        u, steps = solve_first_exit(subgraph, w, u, budget)
        if steps is None:
            if layout.eta * rewards.max() > _NO_LOSS:  # otherwise the values are surely bounded
                _require_losing(system, known.base, todo)
            task = "end an episode" if layout.n_terminals else "leave the transient states"
            raise ConvergenceError(
                "the values cannot be certified in float64: the best policy takes more than 1e11 "
                f"steps to {task}"
            )
    return known.with_u(subgraph.nodes, u)


def _require_losing(system: ExitSystem, base: BaseValues, inside: Mask) -> None:
    """Fail if some region `inside` can be stayed in for ever at no loss against the gain."""
    graph, w = system.graph, system.weights(base)[0]
    keep = inside[graph.tails] & inside[graph.heads]
    tails, heads = graph.tails[keep], graph.heads[keep]
    region = regions(graph.n, tails, heads)
    within = (region[tails] == region[heads]) & (region[tails] >= 0)
    # A region whose weights sum to less than 1 from every node loses for certain.
    totals = np.bincount(tails[within], np.exp(np.minimum(w[keep][within], 1)), graph.n)
    for label in np.unique(region[totals > 1 - _NO_LOSS]):
        subgraph, budget = system.subgraph(region == label), Budget(_LOSS_TOL, 1.0, _LOSS_STEPS)
        weights, u, previous = w[subgraph.edges], np.zeros(subgraph.n), np.inf
        while budget.spend():  # policy iteration, until the bounds on the gain show its sign
            residual, policy = subgraph.backup(weights, u)
            if residual.max() < -_NO_LOSS:
                break
            spread = float(np.ptp(residual))
            if residual.min() > -_NO_LOSS or budget.settled(spread, previous, u):
                raise _unbounded(system, subgraph.nodes[0], base.gain)
            step, change = policy_step(subgraph.factor(policy), residual, np.ones(subgraph.n))
            if change > _CLEAR_GAIN * (1 + np.abs(weights).max()):
                raise _unbounded(system, subgraph.nodes[step.argmax()] % (graph.n - 1), base.gain)
            u, previous = subgraph.lift(weights - change, u, step), spread


def _unbounded(system: ExitSystem, node: int, gain: float) -> ValueError:
    state = system.graph.state(node)
    if system.layout.n_terminals:
        return ValueError(
            f"the value is unbounded or undefined: around state {state} a policy can go on for "
            "ever without losing reward; lower the rewards there, or make that state terminal"
        )
    return ValueError(
        f"regions have different gains: staying around state {state} earns at least as much as "
        f"the gain of {gain:.10g} where it leads, so no single gain has finite values"
    )
