"""Draw a small problem as states and weighted arrows. This is not public API."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch
from numpy.typing import ArrayLike


def diagram(ax: Axes, weights: ArrayLike, places: Mapping[str, tuple[float, float]]) -> None:
    """Draw an arrow from state i to state j, labelled ``weights[i][j]``, wherever that is not 0.

    `places` gives each state's label and its (x, y), in order. A state with a column but no row is
    a terminal, and is yellow. Put neighbours about 1.3 apart, and give each unit about an inch.
    """
    weights, points = np.asarray(weights), np.array([*places.values()], dtype=float)
    discs = [Circle(point, 0.28, ec="black") for point in places.values()]
    for i, (label, place) in enumerate(places.items()):
        ax.add_patch(discs[i]).set_facecolor("#DCEBF5" if i < len(weights) else "#F5D590")
        ax.text(*place, label, ha="center", va="center", size=11)
    for i, j in np.argwhere(weights):
        # A loop stands on its state. Two arrows between the same states bend apart.
        ends = points[[i, j]] + (i == j) * np.array([[0.17, 0.2], [-0.17, 0.2]])
        bend = 2.4 if i == j else 0.3 if j < len(weights) and weights[j, i] else 0.0
        arrow = FancyArrowPatch(*ends, patchA=discs[i], patchB=discs[j], mutation_scale=13)
        ax.add_patch(arrow).set(arrowstyle="-|>", connectionstyle=f"arc3,rad={bend}", color="0.25")
        middle = ends.mean(axis=0) + bend / 2 * (ends[1] - ends[0])[::-1] * [1, -1]
        paper = {"facecolor": "white", "linewidth": 0, "pad": 1}
        ax.annotate(f"{weights[i, j]:.2g}", middle, ha="center", va="center", size=11, bbox=paper)
        ax.update_datalim([middle - 0.12, middle + 0.12])
    ax.set(aspect="equal", frame_on=False, xticks=[], yticks=[])
    ax.autoscale()
