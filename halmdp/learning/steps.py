"""Step sizes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Floats, as_count, as_number, as_positive


@dataclass(frozen=True)
class StepSize:
    """The rate ``start * factor ** (samples // period) / (1 + visits / scale) ** power``.

    `samples` counts all earlier samples, and `visits` the earlier updates of the same entry. Build
    one with `stepwise` or `robbins_monro`; a plain number, or ``StepSize(rate)``, is constant.

    Examples
    --------
    >>> StepSize.stepwise(0.5, period=10).at(samples=[0, 9, 10, 20])
    array([1.  , 1.  , 0.5 , 0.25])
    >>> StepSize.robbins_monro().at(visits=[0, 1, 3])
    array([1.  , 0.5 , 0.25])
    """

    start: float
    factor: float = 1.0
    period: int = 1
    power: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        if as_number(self.start, "a step size") < 0 or as_number(self.power, "power") < 0:
            raise ValueError(f"a step size and its power cannot be negative: {self}")
        if as_positive(self.factor, "factor") > 1:
            raise ValueError(f"factor must be at most 1, not {self.factor}")
        as_positive(self.scale, "scale")
        object.__setattr__(self, "period", as_count(self.period, "period"))

    @classmethod
    def stepwise(cls, factor: float, period: int, *, start: float = 1.0) -> Self:
        """Multiply the rate by `factor` every `period` samples, as the paper's experiments do."""
        return cls(start, factor=factor, period=period)

    @classmethod
    def robbins_monro(cls, *, start: float = 1.0, power: float = 1.0, scale: float = 1.0) -> Self:
        """Decay with the visit count. The Robbins-Monro conditions need 0.5 < `power` <= 1."""
        return cls(start, power=power, scale=scale)

    def at(self, *, samples: ArrayLike = 0, visits: ArrayLike = 0) -> Floats:
        """Return the rate after so many samples and visits."""
        by_time = self.start * float(self.factor) ** (np.asarray(samples) // self.period)
        return by_time * (1 + np.asarray(visits) / self.scale) ** -self.power


def fill(out: Floats, rate: StepSize, first: int) -> None:
    """Write the rates of consecutive samples, but for the visit count, into `out`."""
    if rate.factor == 1:
        out[:] = rate.start
    else:
        begins = np.arange(first - first % rate.period, first + len(out), rate.period)
        lengths = np.diff(np.maximum(begins, first), append=first + len(out))
        out[:] = np.repeat(rate.at(samples=begins), lengths)
