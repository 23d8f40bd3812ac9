"""Hierarchical average-reward linearly-solvable MDPs.

An independent implementation of Infante, Jonsson and Gómez (ECAI 2024). Names load on first use,
so that importing the package is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import domains, experiments, plotting, textbook
    from .decomposition import decompose
    from .errors import ConvergenceError, TooLargeError
    from .hierarchy import Block, Hierarchy, Restart
    from .learning import Run, StepSize, learn
    from .logs import fit, simulate
    from .models import ALMDP, LMDP
    from .operators import bellman, optimal_policy
    from .solvers import Solution, base_values, compose, solve

# Where the names are, each module after those that it needs.
_HOMES = "errors models hierarchy operators solvers decomposition learning logs"

__all__ = [
    "ALMDP", "LMDP", "Block", "ConvergenceError", "Hierarchy", "Restart", "Run", "Solution",
    "StepSize", "TooLargeError", "base_values", "bellman", "compose", "decompose", "domains",
    "experiments", "fit", "learn", "optimal_policy", "plotting", "simulate", "solve",
    "textbook",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("domains", "experiments", "plotting", "textbook"):
        return import_module(f".{name}", __name__)
    homes = (import_module(f".{home}", __name__) for home in _HOMES.split())
    return next(getattr(home, name) for home in homes if hasattr(home, name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
