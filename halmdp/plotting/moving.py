"""Store the numbers of a moving figure beside its still picture. This is not public API.

The numbers travel in the metadata of the picture's output. `halmdp.book.figures` copies them
into the page, where ``book/_static/moving.js`` draws them. nbval compares neither pictures nor
metadata, so the output's plain text, which no reader is shown, is a summary of the numbers.
"""

import json
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..grid import Grid
from .display import show_with

KEY = "halmdp.moving"
FORMAT = 1


def show(figure: Figure, name: str, *, caption: str, alt: str, **numbers: ArrayLike) -> None:
    """Display `figure`, which the book replaces by the moving figure `name`, drawn from `numbers`.

    A number that is not finite reaches the page as ``null``.
    """
    rounded = {key: _rounded(np.asarray(value, dtype=float)) for key, value in numbers.items()}
    text = json.dumps(rounded, separators=(",", ":"))  # as a list, each number would take a line
    stored = {"format": FORMAT, "name": name, "numbers": text}
    show_with(figure, caption, alt, {"text/plain": summary(rounded)}, {KEY: stored})


def map_of(grid: Grid) -> dict[str, ArrayLike]:
    """Return the numbers that draw a world of rooms: the place of each cell, and of the goal."""
    (goal,) = grid.goals.values()
    return {"places": np.transpose(grid.cell(np.arange(grid.states.size))), "goal": goal}


def summary(numbers: Mapping[str, ArrayLike]) -> str:
    """Describe each array by its shape, its gaps and a mean that depends on the order.

    The mean is of the inverse hyperbolic sine, so that one huge entry cannot hide the rest.

    Examples
    --------
    >>> summary({"x": [1, 2, None]})
    'x: shape (3,), 1 missing, weighted mean 1.2562'
    >>> summary({"x": [2, 1, None]})
    'x: shape (3,), 1 missing, weighted mean 1.0688'
    """
    lines = []
    for key, value in numbers.items():
        array = np.array(value, dtype=float)
        known = np.arcsinh(array[np.isfinite(array)])
        mean = np.average(known, weights=np.linspace(1, 2, known.size)) if known.size else 0
        missing = array.size - known.size
        lines.append(f"{key}: shape {array.shape}, {missing} missing, weighted mean {mean:z.4f}")
    return "\n".join(lines)


def _rounded(array: np.ndarray) -> ArrayLike:
    """Return nested lists. Tables, which make up the bulk, keep fewer digits than axes do."""
    digits = 5 if array.ndim > 1 else 12
    entries = [float(f"{x:.{digits}g}") if np.isfinite(x) else None for x in array.flat]
    return np.array(entries, dtype=object).reshape(array.shape).tolist()
