r"""The exit system :math:`z_\mathcal{E} = G(\hat\rho) z_\mathcal{E}`, kept in log space.

It puts a weight on each edge of a layout's `ExitGraph`. A flat problem has only hubs, so the
same solvers serve it.
"""

from typing import NamedTuple

import numpy as np

from .._support.checks import Floats, Ints, Mask
from ..exit_graph import ExitGraph
from ..layout import Layout
from ..operators import softmax_rows
from ..values import Values
from .base import BaseLMDPs, BaseValues
from .forms import with_restart
from .subgraph import Subgraph


class Candidate(NamedTuple):
    """A solution not yet certified: the gain with its base values, and u = log z at the nodes."""

    base: BaseValues
    u: Floats


class ExitSystem:
    """The weights of a layout's exit graph, for any estimate of the gain."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.graph = layout, ExitGraph(with_restart(layout))
        self.base_lmdps = BaseLMDPs(layout, self.graph.local)
        tails, n_exits = self.graph.tails, layout.n_exits
        self._from_hub = (tails >= n_exits) & (tails < layout.n_nodes)
        self._rewards = np.pad(layout.hub_rewards, (n_exits, layout.n_terminals + 1))[tails]

    def _tables(self, base: BaseValues) -> tuple[Floats, Floats]:
        """Return log base values and durations, then those of restarts, then 0 for other edges."""
        layout, (_, log_base, durations) = self.graph.layout, base
        log_means, mean_durations = np.zeros((2, layout.n_classes, log_base.shape[1]))
        if layout.restart_rows.any():
            with np.errstate(divide="ignore"):
                terms = np.log(layout.restart_rows)[:, None] + log_base
            log_means, shares = softmax_rows(terms, layout.class_start)
            mean_durations = np.add.reduceat(shares * durations, layout.class_start[:-1])
        return (
            np.concatenate([log_base.ravel(), log_means.ravel(), [0]]),
            np.concatenate([durations.ravel(), mean_durations.ravel(), [0]]),
        )

    def weights(self, base: BaseValues, edges: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """Return the log weight and the expected duration of some edges, by default of all."""
        log_base, durations = (table[self.graph.base_entry] for table in self._tables(base))
        w = self._rewards - base.gain
        w *= self.layout.eta
        w *= self._from_hub
        w += self.graph.log_p
        w += log_base
        durations += self._from_hub
        return w[edges], durations[edges]

    def subgraph(self, inside: Mask, known: Mask | None = None) -> Subgraph:
        """Return the part of the system that determines the nodes `inside`."""
        return Subgraph(self.graph.tails, self.graph.heads, inside, known)

    def values(self, candidate: Candidate) -> Values:
        """Return a candidate's value function."""
        return Values(self.layout, candidate.base.log_base, candidate.u[:-1])

    def residual_range(self, candidate: Candidate) -> tuple[float, float]:
        """Bound the residual of log z over all live states, without visiting them.

        A composed state's residual is a weighted mean of its base residuals, but for the gap
        between the stored and the composed value of the exits next to it.
        """
        base, u = candidate
        live = u > -np.inf
        subgraph = self.subgraph(live & ~self.graph.terminal, live)
        gaps = subgraph.backup(subgraph.weights(self.weights(base)[0], u), u[subgraph.nodes])[0]
        inside = self.base_lmdps.residuals(base)
        hops = 1 + live[-1]  # a hub that restarts passes through two nodes
        return (
            float(inside.min(initial=0) + hops * gaps.min(initial=0)),
            float(inside.max(initial=0) + hops * gaps.max(initial=0)),
        )
