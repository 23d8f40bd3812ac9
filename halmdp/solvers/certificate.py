"""Measure a candidate's residual apart from the method that found it, and accept or refuse it."""

from dataclasses import replace

import numpy as np

from ..errors import ConvergenceError
from ..hierarchy import Hierarchy, Problem
from ..operators import residuals
from ..values import Values
from .exits import Candidate, ExitSystem
from .solution import Solution
from .subgraph import LARGEST_VALUE, allowance

_ROUNDING = 4e-16  # two units in the last place, of the largest number in a Bellman backup
_LOG_P = 4  # that number is at least the log of a typical probability


def measured(form: Problem, system: ExitSystem, raw: Candidate, reference: int | None) -> Solution:
    """Normalise a candidate for `form`, and bound its residual. The method is left to be named."""
    values, gain, eta = system.values(raw), raw.base.gain, form.eta
    if not form.n_terminals:
        reference = values.first_live() if reference is None else reference
        values = values.relative_to(reference)
    rounding = _ROUNDING * (max(_scale(values), abs(gain)) + _LOG_P / eta)
    if isinstance(form, Hierarchy):
        low, high = (bound / eta for bound in system.residual_range(raw))
        # This residual is a bound, so it must allow for the rounding of composed values.
        residual = float(np.max([-low, high])) + rounding
    else:
        gaps = residuals(form, values.everywhere(), gain)
        low, high = float(gaps.min(initial=0)), float(gaps.max(initial=0))
        residual = float(np.max([-low, high]))
    return Solution(
        gain=None if form.n_terminals else gain,
        gain_bounds=None if form.n_terminals else (gain + low - rounding, gain + high + rounding),
        residual=residual,
        iterations=0,
        method="",
        reference=None if form.n_terminals else reference,
        iterates=(),
        problem=form,
        _values=values,
    )


def certified(solution: Solution, problem: Problem, tol: float) -> Solution:
    """Return `solution` as that of `problem` if its residual is within `tol`, and else raise."""
    solution, scale = replace(solution, problem=problem), _scale(solution.compressed)
    if solution.residual <= allowance(tol, scale):
        return solution
    hint = "; on a periodic chain it oscillates for ever" if solution.method == "rvi" else ""
    if scale > LARGEST_VALUE:
        hint = f"; values reach {scale:.0e}, so if a reward stands for 'never', make it -inf"
    raise ConvergenceError(
        f"the {solution.method} solver stopped after {solution.iterations} iterations with a "
        f"residual of {solution.residual:.3g}, above tol={tol:g}{hint}",
        solution,
    )


def _scale(values: Values) -> float:
    """Return the size of the largest finite reward, value or base value."""
    logs = np.append(values.log_nodes - values.offset, values.log_base)
    sizes = np.abs(np.append(logs / values.layout.eta, values.layout.rewards))
    return float(sizes[sizes < np.inf].max(initial=0))
