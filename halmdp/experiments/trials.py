"""Run trials over many seeds, in parallel."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from tqdm import tqdm

from .._support.checks import as_count, as_indices
from .curves import Curves
from .measuring import Trial, measure_runs

Key = TypeVar("Key")
_TASK_SAMPLES = 1_000_000  # enough to outweigh solving the problem and sending it to a worker


def run(
    trials: Mapping[Key, Trial], seeds: int | Iterable[int] = 5, *, n_jobs: int | None = None
) -> dict[Key, Curves]:
    """Run every trial with every seed, in parallel. A diverged run is recorded, not dropped.

    Parameters
    ----------
    trials : mapping
        `Trial` objects under any keys.
    seeds : int or iterable of int
        The seeds, or a count of seeds from 0.
    n_jobs : int, optional
        joblib's number of workers: by default that of ``joblib.parallel_config``, which also
        chooses the back end, or else all. Neither changes a result beyond rounding, but `seconds`.

    Examples
    --------
    >>> from halmdp.domains import taxi
    >>> curves = run({"mine": Trial(taxi(3), 5000)}, seeds=2, n_jobs=1)["mine"]
    >>> curves, curves.samples_to(0.01) < 5000
    (Curves(2 seeds, 0 diverged), True)
    """
    if not isinstance(trials, Mapping) or not all(isinstance(t, Trial) for t in trials.values()):
        raise TypeError('trials must map names to Trial objects, as in {"mine": Trial(...)}')
    if not isinstance(seeds, Iterable):
        seeds = range(as_count(seeds, "seeds"))
    numbers = as_indices(list(seeds), "seeds", np.inf)
    if not numbers.size:
        raise ValueError("seeds must hold at least one seed")
    # A task is a few seeds of one trial, so that they share the cost of its exact solution.
    tasks = []
    for key, trial in trials.items():
        n_tasks = 1 + len(numbers) * as_count(trial.steps, "steps") // _TASK_SAMPLES
        tasks += [(key, group) for group in np.array_split(numbers, min(len(numbers), n_tasks))]
    backend, configured = get_active_backend()
    mode = "generator" if backend.supports_return_generator else "list"
    parallel = Parallel((configured or -1) if n_jobs is None else n_jobs, return_as=mode)
    results = parallel(delayed(measure_runs)(trials[key], group) for key, group in tasks)
    parts: dict[Key, list[Curves]] = {key: [] for key in trials}
    with tqdm(total=len(trials) * len(numbers), unit=" runs", delay=2) as bar:
        for (key, group), curves in zip(tasks, results, strict=True):
            parts[key].append(curves)
            bar.update(len(group))
    return {key: _join(curves) for key, curves in parts.items()}


def _join(parts: list[Curves]) -> Curves:
    """Stack the rows of one trial's tasks."""
    rows: dict = {name: np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])}
    rows["samples"] = parts[0].samples
    return Curves(**rows)
