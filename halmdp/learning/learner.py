"""What `learn` asks of a learner. Each has a file of its own, and a line in `methods`."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._support.checks import Floats
from ..errors import ConvergenceError, TooLargeError
from ..exit_graph import ExitGraph
from ..hierarchy import Problem, as_flat
from ..solvers import solve
from .run import Checkpoint


@dataclass(frozen=True)
class Task:
    """What every learner is given: the problem, the length of the run and its random numbers."""

    problem: Problem
    steps: int
    reference: int | None
    noise: float
    moves: np.random.Generator
    jitter: np.random.Generator

    def errors(self, count: int) -> Floats:
        """Draw the noise on the rewards of the next samples."""
        return self.noise * self.jitter.standard_normal(count) if self.noise else np.zeros(count)


class Learner(ABC):
    """One method, set up on one problem.

    It may read P, which states are dead, and any terminal rewards. It may read another reward
    only as a sample, with noise.
    """

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()
    """The arguments of `learn` that the constructor takes, after the task."""
    flat = False
    """Whether it flattens a hierarchy."""
    kinds: ClassVar[tuple[str, ...]] = ("first-exit", "average-reward")
    advice: ClassVar[str]
    """What to try if it fails."""
    explore = True
    unseen: int | None = None

    def __init__(self, task: Task) -> None:
        self.task = task
        # A copy, since the model learner's checkpoints may be solved after the user has changed it.
        self.problem = problem = copy.copy(as_flat(task.problem) if self.flat else task.problem)
        self.layout = layout = problem.layout
        if layout.n_terminals and layout.rewards.max() >= 0:
            with suppress(ConvergenceError, TooLargeError):
                solve(problem)  # only to refuse a problem whose values are unbounded
        self.links = ExitGraph(layout)
        alive = self.links.alive
        start = problem.start
        if start is None or alive.at(start) == -np.inf:
            start = alive.first_live()
        #: The position at which the trajectory starts.
        self.start = int(layout.position(np.array(start)))
        self.reference = task.reference
        if not layout.n_terminals:
            self.reference = alive.first_live() if self.reference is None else self.reference
            alive.relative_to(self.reference)  # refuses a dead one now, not after the run

    @abstractmethod
    def advance(self, first: int, count: int) -> int:
        """Learn from `count` samples, from number `first` on. Return fewer if it had to stop."""

    @abstractmethod
    def checkpoint(self) -> Checkpoint | None:
        """Return a copy of the estimates, or None if they are not finite."""

    def doubt(self) -> str | None:
        """Return what the user should be warned of, after the last sample."""
        return None
