"""The model learner: see every reward, remember its mean, and solve. It is not in the paper.

With P known, the rewards are all that there is to learn, and a hierarchy has only one for each
local state and hub. This learner follows a `CoveringWalk` past them, over and over.
"""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.checks import Floats
from ..errors import ConvergenceError, TooLargeError
from ..hierarchy import Problem, blocks_paying
from ..models import names_of
from ..solvers import solve
from ..values import Values
from .learner import Setting
from .run import Estimates
from .walk import CoveringWalk


class ModelLearner:
    """It has no step sizes, so it shares with a `Learner` only the methods that `feed` calls."""

    advice = "more samples cure that, unless some rewards cannot be reached from the start"
    explore = True

    def __init__(self, setting: Setting, options: dict[str, object]) -> None:
        self.setting = setting
        self._rewards, self._live = setting.layout.rewards, setting.graph.live_sources
        self._walk = CoveringWalk(setting.graph, setting.start, setting.steps, setting.moves)
        self._visits = np.zeros(len(self._rewards), dtype=np.int64)
        self._errors = np.zeros(len(self._rewards))  # a mean is the reward, plus the mean of these
        self._last: Model | None = None

    @property
    def unseen(self) -> int:
        return int(np.count_nonzero(self._live & (self._visits == 0)))

    def advance(self, first: int, count: int) -> int:
        sources = self._walk.part(first, count)
        np.add.at(self._visits, sources, 1)
        if self.setting.noise:
            np.add.at(self._errors, sources, self.setting.errors(count))
        return count

    def checkpoint(self) -> "Model":
        seen = self._visits > 0
        means = self._rewards[seen] + self._errors[seen] / self._visits[seen]
        guess = means.min() if seen.any() else 0.0  # so that what is unknown does not set the gain
        guess = min(guess, 0) if self.setting.layout.n_terminals else guess
        rewards = np.where(self._live, guess, -np.inf)
        rewards[seen] = means
        if self._last is None or not np.array_equal(rewards, self._last.rewards):
            self._last = Model(self.setting.form, rewards, self.setting.reference)
        return self._last

    def doubt(self) -> str | None:
        n_live, closed = np.count_nonzero(self._live), self._walk.loop is not None
        if self.unseen:
            cure = "some cannot be reached from the start" if closed else "draw more samples"
            if closed and (state := self._walk.passed_by()) is not None:
                name = names_of(self.setting.form)[state]
                cure = f"state {name!r} was passed by, and cannot be reached again"
            return (
                f"{self.unseen:,} of the {n_live:,} rewards were never "
                f"sampled, so the result rests on a guess at them (see run.unseen); {cure}"
            )
        if self.setting.noise and closed and (once := n_live - self._walk.repeated):
            return f"the walk cannot return to {once:,} of the rewards, so they stay noisy"
        return None


@dataclass(frozen=True, eq=False)
class Model:
    """A checkpoint that holds rewards, and solves the problem that pays them when it is asked."""

    problem: Problem
    rewards: Floats
    reference: int | None

    @cached_property
    def estimates(self) -> Estimates:
        problem, began = self.problem, time.perf_counter()
        believed = problem.replace(**blocks_paying(problem, self.rewards))
        believed.names = None  # the reference is a number
        try:
            solution = solve(believed, reference=self.reference)
        except TooLargeError:
            raise
        except (ConvergenceError, ValueError) as error:
            return Estimates(np.nan, Values.unknown(problem.layout), failure=str(error))
        return Estimates(solution.gain or 0.0, solution.compressed, time.perf_counter() - began)
