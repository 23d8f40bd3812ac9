"""Write the solution of a grid world as a table or a picture, as book/maps.md describes."""

import csv
from pathlib import Path

import numpy as np

from .solvers import Solution

_FORMAT = 1


def write_csv(solution: Solution, path: Path) -> None:
    """Write one row per state. What is common to all is repeated, since CSV has no comments."""
    grid = solution.problem.grid
    assert grid is not None
    cells = {int(state): cell for cell, state in np.ndenumerate(grid.states)} | grid.goals
    common = [solution.gain, solution.problem.eta, _FORMAT]

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["state", "row", "column", "kind", "v", "z", "gain", "eta", "format"])
        for state, (v, z) in enumerate(zip(solution.v, solution.z, strict=True)):
            kind = "goal" if state in grid.goals else "floor" if v > -np.inf else "dead"
            writer.writerow([state, *cells.get(state, ("", "")), kind, float(v), float(z), *common])


def write_picture(solution: Solution, path: Path) -> None:
    """Draw the values and the policy, in the format that the suffix names. No window opens."""
    from matplotlib.figure import Figure

    from . import plotting

    figure = Figure(figsize=(7, 6), layout="constrained")
    ax = plotting.grid(solution.problem, solution.v, policy=solution.policy, ax=figure.subplots())
    ax.set_title(f"gain {solution.gain:.6f} at $\\eta$ = {solution.problem.eta:g}")
    figure.savefig(path, dpi=150, bbox_inches="tight")
