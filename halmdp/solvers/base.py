"""The base LMDPs of all classes: one for each terminal, with z = 1 there and 0 at the others."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._support.checks import Floats
from .._support.limits import require_memory
from .._support.linear import Factoriser
from ..exit_graph import LocalGraph
from ..layout import Layout
from .subgraph import Budget, Subgraph, first_guess, solve_first_exit

_LOG_WEIGHTS = -600, 200  # within these, exp(w) and the products of an LU stay in float64
_Z_RANGE = 1e-280, 1e280  # within this, z keeps all its digits
_TANGENT = 3e-8  # a change in log z whose square is lost in rounding
_MOVE_BYTES = 400  # per move in log space, factors included
_LOG_TOL, _LOG_ITERATIONS = 1e-10, 60  # for Newton's method, which needs about ten


class BaseValues(NamedTuple):
    """The base LMDPs solved for one estimate of the gain, by local state and terminal.

    The default arrays are those of a problem without subtasks.
    """

    gain: float = 0.0
    log_base: Floats = np.zeros((0, 0))
    durations: Floats = np.zeros((0, 0))
    """The expected steps to each terminal: minus the slope of `log_base` in eta times the gain."""


class BaseLMDPs:
    """Solves the base LMDPs of a layout for any estimate of the gain."""

    def __init__(self, layout: Layout, graph: LocalGraph | None = None) -> None:
        self._layout = layout
        self._graph = graph = graph or LocalGraph(layout)
        positive = np.append(graph.reaches.T, False)
        self._subgraph = Subgraph(graph.tails, graph.heads, positive, graph.success)
        self._moves = graph.move[self._subgraph.edges]
        self._useful = useful = np.asarray(graph.reaches.any(axis=1))[graph.rows] & graph.inner
        if layout.n_rows:
            self._factoriser = Factoriser(layout.n_rows, graph.rows[useful], graph.columns[useful])

    def _log_weights(self, gain: float) -> Floats:
        rewards = self._layout.local_rewards[self._graph.rows]
        return np.log(self._graph.P) + self._layout.eta * (rewards - gain)

    def solve(self, gain: float, guess: Floats | None = None) -> BaseValues | None:
        """Return the solution, or None if `gain` is so low that some base value is unbounded."""
        graph, reaches = self._graph, self._graph.reaches
        log_base, durations = np.full(reaches.shape, -np.inf), np.zeros(reaches.shape)
        if not self._subgraph.n:
            return BaseValues(gain, log_base, durations)
        w = self._log_weights(gain)
        if w.max() < _LOG_WEIGHTS[1]:
            # One factorisation serves every terminal, as long as z stays within float64.
            entries, leaves = np.exp(w), ~graph.inner
            ends = graph.rows[leaves], graph.columns[leaves] - self._layout.n_rows
            solve = self._factoriser.factor(entries[self._useful], 1.0)
            z = solve(sparse.coo_array((entries[leaves], ends), shape=reaches.shape).toarray())
            if np.any(z < 0):
                return None
            in_range = (z[reaches] > _Z_RANGE[0]) & (z[reaches] < _Z_RANGE[1])
            if w.min() > _LOG_WEIGHTS[0] and in_range.all():
                log_base[reaches] = np.log(z[reaches])
                durations[reaches] = solve(z)[reaches] / z[reaches]
                return BaseValues(gain, log_base, durations)
        subgraph, w = self._subgraph, w[self._moves]
        require_memory(_MOVE_BYTES * len(w), f"solving for {subgraph.n:,} base values in log space")
        u = first_guess(subgraph, w) if guess is None else guess.T[reaches.T]
        budget = Budget(_LOG_TOL, min(1.0, self._layout.eta), _LOG_ITERATIONS)
        u, steps = solve_first_exit(subgraph, w, u, budget)
        if steps is None:
            return None
        log_base.T[reaches.T], durations.T[reaches.T] = u, steps
        return BaseValues(gain, log_base, durations)

    def move(self, old: BaseValues, change: float) -> BaseValues | None:
        """Return the solution after eta times the gain has grown by `change`."""
        gain = old.gain + change / self._layout.eta
        tangent = old.log_base - change * old.durations
        if abs(change) * old.durations.max(initial=0) > _TANGENT:
            return self.solve(gain, tangent)
        # The tangent is now exact, and it keeps digits of `change` that `gain` cannot hold.
        return BaseValues(gain, tangent, old.durations)

    def residuals(self, base: BaseValues) -> Floats:
        """Return the log-space Bellman residual of every positive base value."""
        w = self._log_weights(base.gain)[self._moves]
        return self._subgraph.backup(w, base.log_base.T[self._graph.reaches.T])[0]
