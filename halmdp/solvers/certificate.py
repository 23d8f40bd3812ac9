"""Measure a candidate's residual apart from the method that found it, and accept or refuse it."""

from collections.abc import Sequence

import numpy as np

from ..errors import ConvergenceError
from ..hierarchy import Hierarchy
from ..operators import residuals
from .exits import Candidate, ExitSystem
from .solution import Iterate, Solution
from .subgraph import LARGEST_VALUE, Budget, allowance

_ROUNDING = 4e-16  # two units in the last place, of the largest number in a Bellman backup
_LOG_P = 4  # that number is at least the log of a typical probability


def certified(
    system: ExitSystem, found: Candidate, method: str, budget: Budget, kept: Sequence[Iterate] = ()
) -> Solution:
    """Return a candidate as the solution, with any iterates kept, or raise if it misses `tol`."""
    values, reference = system.values(found)
    gain, eta, average = found.base.gain, system.layout.eta, not system.layout.n_terminals
    logs = np.append(values.log_nodes - values.offset, values.log_base)
    sizes = np.abs(np.append(logs / eta, values.layout.rewards))
    scale = float(sizes[sizes < np.inf].max(initial=0))
    rounding = _ROUNDING * (max(scale, abs(gain)) + _LOG_P / eta)
    if bounded := isinstance(system.form, Hierarchy):
        low, high = (bound / eta for bound in system.residual_range(found))
    else:
        gaps = residuals(system.form, values.everywhere(), gain)
        low, high = float(gaps.min(initial=0)), float(gaps.max(initial=0))
    solution = Solution(
        gain=gain if average else None,
        gain_bounds=(gain + low - rounding, gain + high + rounding) if average else None,
        # A bound must allow for the rounding of composed values.
        residual=float(np.max([-low, high])) + rounding * bounded,
        iterations=budget.used,
        method=method,
        reference=reference,
        iterates=tuple(kept),
        problem=system.problem,
        _values=values,
    )
    if solution.residual <= allowance(budget.tol, scale):
        return solution
    hint = "; on a periodic chain it oscillates for ever" if method == "rvi" else ""
    if scale > LARGEST_VALUE:
        hint = f"; values reach {scale:.0e}, so if a reward stands for 'never', make it -inf"
    raise ConvergenceError(
        f"the {method} solver stopped after {budget.used} iterations with a residual of "
        f"{solution.residual:.3g}, above tol={budget.tol:g}{hint}",
        solution,
    )
