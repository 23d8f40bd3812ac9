"""Grid worlds and learning curves."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import as_choice, as_real_array
from .._support.labels import aligned
from ..grid import Grid
from ..hierarchy import Problem, as_flat
from ..models import names_of

if TYPE_CHECKING:
    from ..experiments import Curves

#: The Okabe-Ito palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
#: Each learner's colour throughout the book. Other variants of one differ in the style of line.
LEARNER_COLOURS = {
    "flat TD": COLOURS[0],
    "Algorithm 2": COLOURS[1],
    "Algorithm 2, log": COLOURS[4],
    "Algorithm 2, sampled": "#7F3B08",
    "model learner": COLOURS[2],
    "sweep": COLOURS[3],
    "Z-learning": COLOURS[5],
}
_MOST_MARKS = 48  # arrows or crosses along one side


def use_style() -> None:
    """Make Matplotlib draw in the book's style, that of ``book.mplstyle`` and `COLOURS`."""
    plt.style.use(["halmdp.plotting.book", {"axes.prop_cycle": plt.cycler(color=COLOURS)}])


def grid(
    problem: Problem,
    values: ArrayLike,
    *,
    policy: sparse.csr_array | None = None,
    ax: Axes | None = None,
    label: str | None = "value $v$",
    **image: Any,
) -> Axes:
    """Draw one number per state on a grid world, with its walls and a star on each goal.

    On a world of up to 48 cells a side, a cross marks each way to a dead state outside the grid.

    Parameters
    ----------
    problem : ALMDP or Hierarchy
        From `halmdp.domains`, or decomposed from such a problem.
    values : array_like
        One number per state. Cells whose number is not finite are grey, like walls.
    policy : sparse matrix, optional
        Adds an arrow in each cell: how the policy shifts the mean step from the passive one.
    ax : Axes, optional
        Where to draw; by default a new figure.
    label : str or None
        The title of the colour bar, or None for no bar.
    **image
        Passed to ``imshow``: `vmin`, `vmax`, `cmap` and so on.
    """
    layout = problem.grid
    if layout is None:
        raise ValueError("this problem has no grid; those from halmdp.domains do")
    values = aligned(values, "values", names_of(problem))
    values = as_real_array(values, "values, one number per state such as solution.v,")
    if values.shape != (problem.n_states,):
        raise ValueError(f"values must have shape ({problem.n_states},), not {values.shape}")
    ax = ax or plt.subplots(figsize=(5.6, 4.6), layout="constrained")[1]
    ax.set_facecolor("0.8")  # it shows through the NaN of a wall, whose state is -1
    drawn = ax.imshow(np.append(values, np.nan)[layout.states], interpolation="nearest", **image)
    if label is not None:
        ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.85)
    if layout.block:
        _draw_blocks(ax, layout, layout.block)
    if max(layout.shape) <= _MOST_MARKS:
        _draw_dead(ax, layout, problem)
    if policy is not None:
        policy = aligned(policy, "policy", names_of(problem), names_of(problem))
        _draw_arrows(ax, layout, sparse.csr_array(policy - as_flat(problem).P))
    for row, column in layout.goals.values():
        ax.plot(column, row, "*", color="white", markeredgecolor="black", markersize=11)
    ax.set(xlabel="column", ylabel="row")
    ax.locator_params(integer=True)
    if layout.titles:
        ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
    ax.spines[:].set_visible(True)
    return ax


def _draw_blocks(ax: Axes, layout: Grid, k: int) -> None:
    """Draw the walls between blocks: with a door if they are rooms, else with a title."""
    y, x = np.mgrid[: layout.shape[0] : k, : layout.shape[1] : k].reshape(2, -1) - 0.5  # corners
    width = min(2.0, 12 * k / max(layout.shape))
    for a, b in [(0, k)] if layout.titles else [(0, k // 2), (k // 2 + 1, k)]:
        ax.hlines(y[y > 0], x[y > 0] + a, x[y > 0] + b, colors="black", linewidths=width)
        ax.vlines(x[x > 0], y[x > 0] + a, y[x > 0] + b, colors="black", linewidths=width)
    halo = [withStroke(linewidth=3, foreground="white")]
    for title, column, row in zip(layout.titles, x + k / 2, y + k / 2, strict=False):
        ax.text(column, row, title, ha="center", va="center", size=8, path_effects=halo)


def _draw_dead(ax: Axes, layout: Grid, problem: Problem) -> None:
    """Mark each cell that leads to a dead state: on the outer wall, if the cell is a door in it."""
    flat, states, k = as_flat(problem), layout.states, layout.block
    dead = np.setdiff1d(np.flatnonzero(np.isneginf(flat.rewards)), states)
    cells = np.argwhere(np.isin(states, flat.P[:, dead].nonzero()[0]))
    outward = 0.5 * (cells + 1 == layout.shape) - 0.5 * (cells == 0)
    rows, columns = (cells + outward * (cells[:, ::-1] % k == k // 2 if k else 0)).T
    crosses = ax.scatter(columns, rows, min(50, 500 / max(layout.shape)), COLOURS[1], marker="X")
    crosses.set(edgecolor="white", linewidth=0.6, clip_on=False, zorder=3)


def _draw_arrows(ax: Axes, layout: Grid, moves: sparse.csr_array) -> None:
    """Sum the steps to neighbouring cells, weighted by `moves`; jumps are left out."""
    states, stride = layout.states, -(-max(layout.shape) // _MOST_MARKS)
    cells = np.argwhere(states >= 0)
    off_centre = np.abs(cells % stride - stride // 2).sum(axis=1)  # a thin map has no centres
    cells = cells[off_centre == off_centre.min()]
    here, drift = states[*cells.T], np.zeros(cells.shape)
    for step in [(1, 0), (-1, 0), (0, 1), (0, -1)]:
        there = np.pad(states, 1, constant_values=-1)[*(cells + step + 1).T]
        near = there >= 0
        if layout.titles and layout.block:  # such blocks are not next to each other
            near &= here // layout.block**2 == there // layout.block**2
        drift += np.outer(near * moves[here][:, there].diagonal(), step)
    # Lengths go with the square root of the drift, so that weak ones stay visible, up to a cap.
    size = np.hypot(*drift.T) + 1e-12
    cap = max(np.quantile(size, 0.9), 1e-6)
    down, right = 0.8 * stride * drift.T / np.sqrt(size * size.clip(cap))
    ax.quiver(
        cells[:, 1], cells[:, 0], right, down, angles="xy", scale_units="xy", scale=1, units="xy",
        width=0.09 * stride, pivot="middle", color="white", edgecolor="black", linewidth=0.3,
    )  # fmt: skip


def curves(
    samples: ArrayLike,
    runs: ArrayLike,
    *,
    ax: Axes | None = None,
    band: str = "deviation",
    **line: Any,
) -> Axes:
    """Draw the mean of several runs against a log axis of samples.

    Parameters
    ----------
    samples : array_like
        The samples at each checkpoint.
    runs : array_like
        One row a seed, one column a checkpoint.
    ax : Axes, optional
        Where to draw; by default a new figure.
    band : {"deviation", "range"}
        Shade one standard deviation either way, as the paper does, or from the best run to the
        worst, which suits a log axis.
    **line
        Passed to ``plot``: `label`, `color` and so on.
    """
    deviation = as_choice(band, ["deviation", "range"], "band") == "deviation"
    ax = ax or plt.subplots(layout="constrained")[1]
    runs = np.atleast_2d(runs)
    with np.errstate(over="ignore", invalid="ignore"):  # a diverged run ends the line
        mean, spread = runs.mean(axis=0), runs.std(axis=0)
        edges = (mean - spread, mean + spread) if deviation else (runs.min(0), runs.max(0))
    (drawn,) = ax.plot(samples, mean, **line)
    ax.fill_between(samples, *edges, color=drawn.get_color(), alpha=0.2, linewidth=0)
    ax.set(xscale="log", xlabel="samples")
    return ax


def panels(results: Mapping[str, Mapping[str, "Curves"]], *, threshold: float = 0.05) -> Figure:
    """Draw errors as the paper does, a column an instance, and again below on a log axis.

    Parameters
    ----------
    results : mapping
        For each instance's name, each learner's `halmdp.experiments.Curves` by its name.
    threshold : float
        The error to mark with a dotted line.
    """
    figure = plt.figure(figsize=(np.clip(3.8 * len(results), 5.0, 8.4), 5.4), layout="constrained")
    axes = figure.subplots(2, len(results), sharex="col", squeeze=False)
    taken = {LEARNER_COLOURS.get(label) for learners in results.values() for label in learners}
    colours = defaultdict(cycle([c for c in COLOURS if c not in taken]).__next__, LEARNER_COLOURS)
    for (name, learners), (top, bottom) in zip(results.items(), axes.T, strict=True):
        for (label, result), style in zip(learners.items(), cycle(["--", "-"])):
            shown = result.samples >= min(100, result.samples[-1] / 10)
            samples, error = result.samples[shown], result.error[:, shown]
            curves(samples, error, ax=top, label=label, linestyle=style, color=colours[label])
            curves(samples, error, ax=bottom, band="range", linestyle=style, color=colours[label])
        top.set(title=name, xlabel="", ylim=(0, None))
        bottom.set(yscale="log", ylim=(1e-5, 4 * top.get_ylim()[1]))
        for ax in (top, bottom):
            ax.axhline(threshold, color="0.4", linestyle=":", linewidth=1)
    plt.setp(axes[:, 0], ylabel="mean absolute error in $z$")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
