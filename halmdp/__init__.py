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

_HOMES = {
    "decomposition": ["decompose"],
    "errors": ["ConvergenceError", "TooLargeError"],
    "hierarchy": ["Block", "Hierarchy", "Restart"],
    "learning": ["Run", "StepSize", "learn"],
    "logs": ["fit", "simulate"],
    "models": ["ALMDP", "LMDP"],
    "operators": ["bellman", "optimal_policy"],
    "solvers": ["Solution", "base_values", "compose", "solve"],
}

__all__ = [
    "ALMDP", "LMDP", "Block", "ConvergenceError", "Hierarchy", "Restart", "Run", "Solution",
    "StepSize", "TooLargeError", "base_values", "bellman", "compose", "decompose", "domains",
    "experiments", "fit", "learn", "optimal_policy", "plotting", "simulate", "solve",
    "textbook",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
