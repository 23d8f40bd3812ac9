"""The measurements of a trial."""

from dataclasses import dataclass

import numpy as np

from .._support.checks import Floats, Ints, Mask

MEASURES = ("error", "gain_error", "base_error", "regret", "seconds")


@dataclass(frozen=True, eq=False)
class Curves:
    """Every seed's measurements in a trial: one row a seed, one column a checkpoint.

    A measurement is inf once a run's estimates have stopped being finite, and NaN where it does
    not apply or was not taken.

    Attributes
    ----------
    seeds : ndarray
        The seed of each row.
    samples : ndarray
        The samples drawn by each column.
    error : ndarray
        The mean absolute error in z.
    gain_error : ndarray
        The estimate of the gain less the optimal gain.
    base_error : ndarray
        The mean absolute error of a hierarchical learner's base values.
    regret : ndarray
        The reward per step that the learned policy gives up.
    seconds : ndarray
        The time spent learning; for the model learner, with the one `solve` that the column needs.
    diverged : ndarray
        For each seed, whether its error ends at inf or above 100 times the mean optimal z.
    """

    seeds: Ints
    samples: Ints
    error: Floats
    gain_error: Floats
    base_error: Floats
    regret: Floats
    seconds: Floats
    diverged: Mask

    def samples_to(self, threshold: float) -> float:
        """Return the samples from which the mean error stays below `threshold`, or inf."""
        column = _settles(self.error.mean(axis=0, keepdims=True), threshold)
        return float(np.append(self.samples, np.inf)[column[0]])

    def each_to(self, threshold: float) -> tuple[Floats, Floats]:
        """Return the same for each seed's own error: the samples, and the seconds."""
        column, rows = _settles(self.error, threshold), np.arange(len(self.seeds))
        seconds = np.column_stack([self.seconds, np.full(len(rows), np.inf)])
        return np.append(self.samples, np.inf)[column], seconds[rows, column]

    def __repr__(self) -> str:
        return f"Curves({len(self.seeds)} seeds, {self.diverged.sum()} diverged)"


def _settles(error: Floats, threshold: float) -> Ints:
    """Return, for each row, the column after its last error that is not below `threshold`."""
    return np.where(error < threshold, 0, np.arange(1, error.shape[1] + 1)).max(axis=1)
