"""What every learner is given: the problem, the length of the run and its random numbers."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import TypedDict

import numpy as np

from .._support.checks import Floats, States, as_count, as_deviation
from ..errors import ConvergenceError, TooLargeError
from ..exit_graph import ExitGraph
from ..hierarchy import Problem, as_flat, composable
from ..models import reference_of
from ..solvers import solve
from .steps import StepSize


class Options(TypedDict, total=False):
    """The arguments of `learn` that only the learners with step sizes take."""

    rates: Mapping[str, float | StepSize]
    explore: bool | str
    pin: States | Mapping[Hashable, float]
    initial_gain: float
    initial_base: float
    base_update: str
    exit_update: str
    bound: float
    without: Sequence[str]


class Setting:
    """One run of one method on one problem.

    A learner may read P, which states are dead, and any terminal rewards. It may read another
    reward only as a sample, with noise.
    """

    def __init__(
        self, method: str, problem: Problem, steps: int, seed: int, noise: float, reference: object
    ) -> None:
        self.method, self.steps = method, as_count(steps, "steps")
        self.noise = as_deviation(noise, "noise")
        self.moves, self.jitter = np.random.default_rng(as_count(seed, "seed", least=0)).spawn(2)
        self.reference = reference_of(problem, reference)
        # `form` is a copy, since checkpoints may be solved after the user has changed the problem.
        self.problem, flat = problem, method in ("z_learning", "soft_td")
        form = as_flat(problem) if flat else copy.copy(problem)
        solves = method == "model"  # and so can fall back on the flat form, as `solve` does
        self.form, self.graph = composable(form) if solves else (form, ExitGraph(form.layout))
        alive = self.graph.alive
        self.layout = layout = self.form.layout
        if layout.n_terminals and layout.rewards.max() >= 0:
            with suppress(ConvergenceError, TooLargeError):
                solve(self.form)  # only to refuse a problem whose values are unbounded
        #: The position at which the trajectory starts.
        self.start = int(layout.position(np.array(alive.first_live(problem.start))))
        if not layout.n_terminals:
            self.reference = alive.first_live() if self.reference is None else self.reference
            alive.relative_to(self.reference)  # refuses a dead one now, not after the run

    def errors(self, count: int) -> Floats:
        """Draw the noise on the rewards of the next samples."""
        return self.noise * self.jitter.standard_normal(count) if self.noise else np.zeros(count)
