"""What every learner is given: the problem, the length of the run and its random numbers."""

import copy
from contextlib import suppress

import numpy as np

from .._support.checks import Floats, as_count, as_deviation
from ..errors import ConvergenceError, TooLargeError
from ..exit_graph import ExitGraph
from ..hierarchy import Problem, as_flat
from ..models import reference_of
from ..solvers import solve


class Setting:
    """One run of one method on one problem, which is flattened if `flat` is set.

    A learner may read P, which states are dead, and any terminal rewards. It may read another
    reward only as a sample, with noise.
    """

    def __init__(
        self,
        method: str,
        problem: Problem,
        steps: int,
        seed: int,
        noise: float,
        reference: int | None,
        flat: bool,
    ) -> None:
        self.method, self.steps = method, as_count(steps, "steps")
        self.noise = as_deviation(noise, "noise")
        self.moves, self.jitter = np.random.default_rng(as_count(seed, "seed", least=0)).spawn(2)
        self.reference = reference_of(problem, reference)
        # A copy, since the model learner's checkpoints may be solved after the user has changed it.
        self.problem = copy.copy(problem)
        self.form = as_flat(self.problem) if flat else self.problem
        self.layout = layout = self.form.layout
        if layout.n_terminals and layout.rewards.max() >= 0:
            with suppress(ConvergenceError, TooLargeError):
                solve(self.form)  # only to refuse a problem whose values are unbounded
        self.graph = ExitGraph(layout)
        alive, start = self.graph.alive, problem.start
        if start is None or alive.at(start) == -np.inf:
            start = alive.first_live()
        #: The position at which the trajectory starts.
        self.start = int(layout.position(np.array(start)))
        if not layout.n_terminals:
            self.reference = alive.first_live() if self.reference is None else self.reference
            alive.relative_to(self.reference)  # refuses a dead one now, not after the run

    def errors(self, count: int) -> Floats:
        """Draw the noise on the rewards of the next samples."""
        return self.noise * self.jitter.standard_normal(count) if self.noise else np.zeros(count)
