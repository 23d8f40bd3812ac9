"""What `solve` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

from .._support.checks import Floats
from ..hierarchy import Problem
from ..results import Result
from ..values import Values


@dataclass(frozen=True, eq=False)
class Iterate:
    """One iteration of one of the paper's methods.

    Attributes
    ----------
    v : ndarray or None
        The values. None where bisection tried a gain too low for any to exist.
    gain : float or None
        The estimate of the gain; None for a first-exit problem.
    bracket : (float, float) or None
        For bisection, the gains between which the answer lies after this iteration.
    """

    v: Floats | None = field(repr=False)
    gain: float | None = None
    bracket: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """The certified optimum of a problem.

    Attributes
    ----------
    gain : float or None
        The optimal reward per step; None for a first-exit problem.
    gain_bounds : (float, float) or None
        Bounds on the true gain that hold whatever found `v`: they enclose ``T(v) - v``.
    residual : float
        The greatest ``|T(v) - v - gain|`` over live states; for a hierarchy, a bound on it.
    iterations : int
        How many iterations the method took.
    method : str
        The method used. ``"auto"`` shows as ``"flat"`` or ``"hierarchical"``.
    reference : int or None
        The state with v = 0; None for a first-exit problem.
    iterates : tuple of Iterate
        Empty unless asked for.
    problem : LMDP, ALMDP or Hierarchy
        What was solved.
    """

    gain: float | None
    gain_bounds: tuple[float, float] | None = field(repr=False)
    residual: float
    iterations: int
    method: str
    reference: int | None = field(repr=False)
    iterates: tuple[Iterate, ...] = field(repr=False)
    problem: Problem = field(repr=False)
    _values: Values = field(repr=False)
    _compress: Callable[[], Values] | None = field(default=None, repr=False)
