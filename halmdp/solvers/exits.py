r"""The exit system :math:`z_\mathcal{E} = G(\hat\rho) z_\mathcal{E}`, kept in log space.

It puts a weight on each edge of a layout's `ExitGraph`. A flat problem has only hubs, so the
same solvers serve it.
"""

from typing import NamedTuple

import numpy as np

from .._support.checks import Floats, Ints, Mask
from ..exit_graph import ExitGraph
from ..hierarchy import Problem, as_flat
from ..operators import softmax_rows
from ..values import Values
from .base import BaseLMDPs, BaseValues
from .forms import with_restart
from .subgraph import Subgraph


class Candidate(NamedTuple):
    """A solution not yet certified: the gain with its base values, and u = log z at the nodes."""

    base: BaseValues
    u: Floats

    def with_u(self, nodes: Ints, values: Floats | float) -> "Candidate":
        """Return a copy in which u has these values at some nodes."""
        u = self.u.copy()
        u[nodes] = values
        return Candidate(self.base, u)


class ExitSystem:
    """The weights of a problem's exit graph, for any estimate of the gain.

    `form` is the problem or, with `flat`, its flat form. Its values are 0 at `reference`.
    """

    def __init__(self, problem: Problem, reference: int | None = None, flat: bool = False) -> None:
        self.problem, self.reference = problem, reference
        self.form = as_flat(problem) if flat else problem
        self.layout = layout = self.form.layout
        self.graph = ExitGraph(with_restart(layout))
        self.base_lmdps = BaseLMDPs(layout, self.graph.local)
        tails, n_exits = self.graph.tails, layout.n_exits
        self._from_hub = (tails >= n_exits) & (tails < layout.n_nodes)
        self._rewards = np.pad(layout.hub_rewards, (n_exits, layout.n_terminals + 1))[tails]

    def weights(self, base: BaseValues, edges: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """Return the log weight and the expected duration of some edges, by default of all."""
        layout, entry = self.graph.layout, self.graph.base_entry
        # Below the base values come each class's mean over the restart, and 0 for other edges.
        with np.errstate(divide="ignore"):
            terms = np.log(layout.restart_rows)[:, None] + base.log_base
        log_means, shares = softmax_rows(terms, layout.class_start)
        mean_durations = np.add.reduceat(shares * base.durations, layout.class_start[:-1])
        log_base = np.append(np.vstack([base.log_base, log_means]), 0)[entry]
        durations = np.append(np.vstack([base.durations, mean_durations]), 0)[entry]
        w = (self._rewards - base.gain) * layout.eta * self._from_hub + self.graph.log_p + log_base
        return w[edges], (durations + self._from_hub)[edges]

    def subgraph(self, inside: Mask, known: Mask | None = None) -> Subgraph:
        """Return the part of the system that determines the nodes `inside`."""
        return Subgraph(self.graph.tails, self.graph.heads, inside, known)

    def unsolved(self, known: Candidate) -> tuple[Subgraph, Floats]:
        """Return the part for the live nodes at which `known` has no u yet, and its log weights."""
        solved = known.u > -np.inf
        subgraph = self.subgraph(self.graph.live & ~solved, solved)
        return subgraph, subgraph.weights(self.weights(known.base)[0], known.u)

    def values(self, candidate: Candidate) -> tuple[Values, int | None]:
        """Return a candidate's value function, and the state at which it is 0, if one is."""
        values = Values(self.layout, candidate.base.log_base, candidate.u[:-1])
        if self.layout.n_terminals:
            return values, None
        reference = values.first_live() if self.reference is None else self.reference
        return values.relative_to(reference), reference

    def residual_range(self, candidate: Candidate) -> tuple[float, float]:
        """Bound the residual of log z over all live states, without visiting them.

        A composed state's residual is a weighted mean of its base residuals, but for the gap
        between the stored and the composed value of the exits next to it.
        """
        base, u = candidate
        live = u > -np.inf
        subgraph = self.subgraph(live & (self.graph.ends == -np.inf), live)
        gaps = subgraph.backup(subgraph.weights(self.weights(base)[0], u), u[subgraph.nodes])[0]
        inside = self.base_lmdps.residuals(base)
        hops = 1 + live[-1]  # a hub that restarts passes through two nodes
        low = inside.min(initial=0) + hops * gaps.min(initial=0)
        high = inside.max(initial=0) + hops * gaps.max(initial=0)
        return float(low), float(high)
