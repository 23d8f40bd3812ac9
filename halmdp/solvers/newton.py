"""The default solver of average-reward problems: Newton's method on the values and the gain."""

from dataclasses import replace

import numpy as np

from .._support.checks import warn
from .._support.linear import DISCOUNT
from .episodic import solve_transient
from .exits import Candidate, ExitSystem
from .shortcut import starting_point
from .subgraph import Budget, Subgraph, allowance, policy_step

# With this discount a step settles each part of a graph by itself, and does not turn rounding
# noise into a shift between parts that are equally good. It helps only once residuals are small.
_GENTLE_DISCOUNT, _GENTLE_BELOW = 1e-6, 1.0
# A value that falls by more than this in one step has dropped out of the policy, in float64.
_PLUNGE = 30
# Old factors serve while the policy is within this share of theirs, and each step cuts the
# residual to this share.
_REUSE = 0.1


def solve_average(system: ExitSystem, budget: Budget) -> Candidate:
    """Solve the closed regions, which set the gain, and then the states that lead to them."""
    graph, closed = system.graph, system.graph.closed
    u, solved = np.full(graph.n, -np.inf), []
    for label in np.unique(closed[closed >= 0]):
        subgraph = system.subgraph(closed == label)
        own = replace(budget, used=0)  # regions count as solved side by side
        base, u[subgraph.nodes] = _newton(system, subgraph, own)
        budget.used = max(budget.used, own.used)
        solved.append((graph.state(subgraph.nodes[0]), base.gain))
        (first, gain), (other, other_gain) = solved[0], solved[-1]
        differ = abs(gain - other_gain) > allowance(budget.tol, abs(gain)) / 2
        if differ and budget.used < budget.limit:
            raise ValueError(
                f"regions have different gains: {gain:.10g} around state {first} and "
                f"{other_gain:.10g} around state {other}, and neither can reach the other"
            )
    candidate = solve_transient(system, Candidate(base, u), budget)
    if len(solved) > 1:
        warn(
            f"{len(solved)} regions, such as those of states {first} and {other}, have the same "
            "gain but cannot reach each other, so the offsets between their values are arbitrary"
        )
    return candidate


def _newton(system: ExitSystem, subgraph: Subgraph, budget: Budget) -> Candidate:
    """Find the gain and the values of one strongly connected region, by policy iteration."""
    base, u = starting_point(system, subgraph, budget)
    w, durations = system.weights(base, subgraph.edges)
    previous, discount = np.inf, DISCOUNT
    solve, factored = None, np.zeros(len(w))  # the last factors, and the policy that they are of
    while True:
        # 1. Take the policy of the current values. Stop if they satisfy the Bellman equation.
        residual, policy = subgraph.backup(w, u)
        size = float(np.abs(residual).max())
        if budget.settled(size, previous, u) or not budget.spend():
            return Candidate(base, u)

        # 2. Evaluate that policy. If the last step did not halve the residual, switch discounts.
        if size > previous / 2:
            gentle = discount == DISCOUNT and size < _GENTLE_BELOW
            discount = _GENTLE_DISCOUNT if gentle else DISCOUNT
        if size > _REUSE * previous or np.any(np.abs(policy - factored) > _REUSE * factored):
            solve = None  # first, since two sets of factors at once would set the peak of memory
        if solve is None:
            solve, factored = subgraph.factor(policy, 1 + discount), policy
        step, change = policy_step(solve, residual, subgraph.row_sums(policy * durations))

        # 3. Move to its gain. That is never too high, but can be too low for the base LMDPs.
        while (moved := system.base_lmdps.move(base, change)) is None:
            change /= 2
            if not budget.spend():
                return Candidate(base, u)
        base, previous = moved, size
        w, durations = system.weights(base, subgraph.edges)

        # 4. Move to its values, but let none plunge below that of its best single path.
        u = subgraph.lift(w, u, step) if step.min() < -_PLUNGE else u + step
        u -= u.max()
