"""What `learn` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.checks import Floats, Ints, ReadOnly, frozen
from .._support.limits import require_memory
from ..hierarchy import Problem
from ..layout import Layout
from ..operators import residuals
from ..results import Result
from ..values import Values, exponentiate

if TYPE_CHECKING:
    from .model import Model

_GLANCE = 1_000_000  # transitions; `repr` flattens no more than this for the residual


class Estimates(NamedTuple):
    """What a learner believes at one checkpoint."""

    gain: float
    values: Values
    seconds: float = 0.0
    """The time taken to work them out, beyond that of sampling."""
    failure: str | None = None
    """Why they are NaN, if they are."""

    @property
    def estimates(self) -> "Estimates":
        """Itself, since the model learner's checkpoints offer their estimates by this name."""
        return self


@dataclass(frozen=True, eq=False)
class History(ReadOnly):
    """The estimates at each checkpoint. Every array has one row per checkpoint.

    The model learner solves for its estimates when they are first read. They are NaN where the
    rewards that it then believed give a problem without a solution.

    Attributes
    ----------
    samples : ndarray
        The samples drawn so far.
    seconds : ndarray
        The time spent on them, without compiling and without checkpoints, so without solving.
    """

    samples: Ints
    seconds: Floats
    checkpoints: tuple["Estimates | Model", ...]
    layout: Layout

    @cached_property
    def gain(self) -> Floats:
        """The estimate of the gain; 0 for a first-exit problem."""
        return frozen(np.array([checkpoint.estimates.gain for checkpoint in self.checkpoints]))

    @property
    def _values(self) -> list[Values]:
        return [frozen(checkpoint.estimates.values) for checkpoint in self.checkpoints]

    @cached_property
    def v(self) -> Floats:
        """The value of every state, with v = 0 at the reference of an average-reward problem."""
        require_memory(16 * len(self.samples) * self.layout.n_states, "history.v")
        return frozen(np.array([values.everywhere() for values in self._values]))

    @property
    def z(self) -> Floats:
        """``exp(eta * v)``."""
        return exponentiate(self.v, self.layout.eta)

    @property
    def offset(self) -> Floats:
        """The learner's own value of the reference. Adding it to `v` undoes the normalisation."""
        return np.array([values.offset / self.layout.eta for values in self._values])

    @property
    def exit_z(self) -> Floats:
        """A hierarchical learner's table of exit values, scaled like `z`; one column per exit."""
        return exponentiate(np.array([values.stored(self.layout.exits) for values in self._values]))

    @property
    def base(self) -> tuple[Floats, ...]:
        """For each class, the base values z by checkpoint, local state and terminal.

        They are NaN where the model learner's `solve` fell back on the flat problem.
        """
        unknown = Values.unknown(self.layout)
        tables = [(v if v.layout.n_subtasks else unknown).base() for v in self._values]
        return tuple(map(np.array, zip(*tables, strict=True)))

    def __repr__(self) -> str:
        return f"History({len(self.samples)} checkpoints)"


@dataclass(frozen=True, eq=False, repr=False)
class Run(Result):
    """A learner's estimates after its last sample. Unlike a `Solution`, they are not certified.

    A learner can stop short, or settle on a poor policy if it does not explore. `residual` bounds
    the error in the gain. The error in `v` can be as many times larger as the policy takes steps
    to mix.

    Attributes
    ----------
    gain : float or None
        The estimate of the gain; None for a first-exit problem.
    steps : int
        The samples drawn.
    method : str
        The learner used.
    explore : bool or "passive"
        How it moved, as in `learn`: False if it followed its own policy.
    unseen : int or None
        For the model learner, the live local states and hubs that it never sampled, and so had to
        guess. None for the others.
    history : History
        The estimates at each checkpoint.
    problem : LMDP, ALMDP or Hierarchy
        What was learned.
    """

    gain: float | None
    steps: int
    method: str
    explore: bool | str
    history: History
    problem: Problem
    _values: Values
    unseen: int | None = None

    @cached_property
    def residual(self) -> float:
        """The greatest ``|T(v) - v - gain|`` over live states, with the true rewards."""
        return float(np.abs(residuals(self.problem, self.v, self.gain)).max(initial=0))

    def __repr__(self) -> str:
        small = self.problem.layout.n_transitions <= _GLANCE
        residual = f" residual={self.residual:.2g}," if small else ""
        last = f"explore={self.explore!r}" if self.unseen is None else f"unseen={self.unseen}"
        how = f"steps={self.steps}, method={self.method!r}, {last}"
        return f"Run(gain={self.gain},{residual} {how})"
