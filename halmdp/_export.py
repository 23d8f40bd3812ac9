"""Write the solution of a grid world as a table or a picture, as book/maps.md describes."""

import csv
from pathlib import Path

import numpy as np

from .solvers import Solution

_FORMAT = 1
_COLUMNS = ["state", "row", "column", "kind", "v", "z", "gain", "eta", "format"]


def write_csv(solution: Solution, path: Path) -> None:
    """Write one row per state. What is common to all is repeated, since CSV has no comments."""
    grid = solution.problem.grid
    assert grid is not None
    states = grid.states
    cells = np.full((solution.problem.n_states, 2), -1)
    cells[states[states >= 0]] = np.argwhere(states >= 0)
    cells[list(grid.goals)] = list(grid.goals.values())
    common = [solution.gain, solution.problem.eta, _FORMAT]

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(_COLUMNS)
        for state, (cell, v, z) in enumerate(zip(cells, solution.v, solution.z, strict=True)):
            kind = "goal" if state in grid.goals else "floor" if v > -np.inf else "dead"
            place = cell.tolist() if cell[0] >= 0 else ["", ""]
            writer.writerow([state, *place, kind, float(v), float(z), *common])


def write_picture(solution: Solution, path: Path) -> None:
    """Draw the values and the policy, in the format that the suffix names. No window opens."""
    from matplotlib.figure import Figure

    from . import plotting

    figure = Figure(figsize=(7, 6), layout="constrained")
    ax = plotting.grid(solution.problem, solution.v, policy=solution.policy, ax=figure.subplots())
    ax.set_title(f"gain {solution.gain:.6f} at $\\eta$ = {solution.problem.eta:g}")
    figure.savefig(path, dpi=150, bbox_inches="tight")
