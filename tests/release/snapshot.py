"""Describe the public surface of whichever halmdp is imported, and its seeded results.

``python tests/release/snapshot.py ROOT`` prints what `test_release.py` holds later versions to.
Run it on the checkout of a release, and store the result beside this file.
"""

import argparse
import dataclasses
import inspect
import json
import sys
import warnings
from functools import reduce
from pathlib import Path

import numpy as np
import papermill

import halmdp
import halmdp.logs
from halmdp import cli, parameters

MODULES = [halmdp, halmdp.domains, halmdp.experiments, halmdp.plotting, parameters]
MORE = [
    "halmdp.grid.Grid",
    "halmdp.solvers.Iterate",
    "halmdp.learning.History",
    "halmdp.domains.maps.MapWorld",
    "halmdp.domains.environments.GymWorld",
    "halmdp.logs.Log",
]
RETURNED = ("Solution", "Run", "History", "GymWorld")  # never built by a user


def find(name):
    return reduce(getattr, name.split(".")[1:], halmdp)


def arguments(function):
    """Return the name, the kind and the default of each argument."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def names():
    """Map each public name to its arguments, or to None if it is not called."""
    found = {}
    for name in [f"{m.__name__}.{name}" for m in MODULES for name in m.__all__] + MORE:
        thing = find(name)
        is_class = inspect.isclass(thing)
        built = is_class and not issubclass(thing, MemoryError) and not name.endswith(RETURNED)
        found[name] = arguments(thing) if built or inspect.isfunction(thing) else None
        if is_class and not issubclass(thing, Exception):
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else []
            for member in {*dir(thing), *(field.name for field in fields)} - set(dir(tuple)):
                value = getattr(thing, member, None)
                if not member.startswith("_"):
                    called = inspect.isfunction(value) or inspect.ismethod(value)
                    found[f"{name}.{member}"] = arguments(value) if called else None
    rooms = halmdp.domains.nroom()
    for problem in rooms, rooms.flatten(), rooms.flatten().first_exit(0, 0):
        for member in vars(problem):
            if not member.startswith("_"):
                found[f"halmdp.{type(problem).__name__}.{member}"] = None
    return found


def flags():
    parser = cli._parser()
    (commands,) = [a for a in parser._actions if isinstance(a, argparse._SubParsersAction)]
    return sorted(
        f"{command} {flag}"
        for command, own in {"halmdp": parser, **commands.choices}.items()
        for action in own._actions
        for flag in action.option_strings
    )


def notebooks(root):
    paths = sorted(Path(root, "notebooks").glob("*.ipynb"))
    return {path.name: sorted(papermill.inspect_notebook(path)) for path in paths}


def problems():
    rooms = halmdp.domains.nroom((2, 2), 3, goals=[(0, 1), (1, 0)], eta=0.7)
    episodic = rooms.flatten().first_exit(gain=-0.9, reference=rooms.reference)
    return {
        "rooms": rooms,
        "taxi": halmdp.domains.taxi(3),
        "episodic": halmdp.decompose(episodic, np.delete(rooms.labels, rooms.reference)),
    }


def rounded(*parts):
    return [float(f"{x:.11g}") for x in np.concatenate([np.ravel(part) for part in parts])]


def step_size_learners():
    """Return a few numbers from a short run of each named learner, with each of its switches."""
    switches = ["round_robin", "hub_memory", "exit_feedback", "optimism"]
    found = {}
    for name, problem in problems().items():
        flat = "z_learning" if problem.n_terminals else "soft_td"
        for method, options in [
            *((m, {"explore": e}) for m in (flat, "hierarchical", "sweep") for e in (False, True)),
            *((m, {"noise": 0.1}) for m in (flat, "hierarchical", "sweep")),
            *((m, {"pin": problem.exits[:1].tolist()}) for m in (flat, "hierarchical", "sweep")),
            ("hierarchical", {"base_update": "sampled", "exit_update": "linear"}),
            ("hierarchical", {"initial_base": 0.25}),
            *(("sweep", {"without": [switch]}) for switch in switches),
        ]:
            run = halmdp.learn(problem, 300, method=method, seed=1, **options)
            found[f"{name} {method} {options}"] = rounded(run.gain or 0.0, run.v[[0, 7, 20]])
    return found


def everything_else():
    """Return the same for the model learner, the solvers, logs and experiments."""
    hall = halmdp.domains.parse_map(["S...#...", "..#.#.#.", "..#...#.", "#.....#G"])
    worlds = problems() | {"map": hall, "tiles": halmdp.decompose(hall, hall.tiles(2))}
    worlds["nine rooms"] = halmdp.experiments.INSTANCES["nroom-3x3"].build()  # five goals
    worlds["flat rooms"] = worlds["rooms"].flatten()
    found = {}
    for name, problem in worlds.items():
        exact = halmdp.solve(problem)
        found[f"{name} solve"] = rounded(exact.gain or 0.0, exact.v[[0, 7, 20]])
        for seed in range(3):
            run = halmdp.learn(problem, 300, seed=seed, noise=0.1)
            found[f"{name} model {seed}"] = rounded(run.gain or 0.0, run.v[[0, 7, 20]], run.unseen)
        for walk, policy in {"passive": None, "optimal": exact}.items():
            log = halmdp.simulate(problem, 100_000, policy=policy, seed=1, noise=0.1)
            columns = log.states, log.rewards, log.next_states
            found[f"{name} simulate {walk}"] = rounded(*(c[::24_999] for c in columns))
            fitted = halmdp.solve(halmdp.fit(problem, *columns))
            found[f"{name} fit {walk}"] = rounded(fitted.gain or 0.0, fitted.v[[0, 7, 20]])
    for key, curves in trials().items():
        found[f"curves {key}"] = rounded(curves.error, curves.gain_error)
    return found


def trials():
    """Return the curves that a release's ``curves.csv`` holds."""
    taxi, Trial = halmdp.domains.taxi(3), halmdp.experiments.Trial
    methods = {"=1+1": "soft_td", ("'-a, é", -2, 0.5, True): "hierarchical", "NA": "sweep"}
    chosen = {key: Trial(taxi, 200, {"method": m}, checkpoints=3) for key, m in methods.items()}
    return halmdp.experiments.run(chosen, seeds=2, n_jobs=1)


def seeded():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # short runs leave things unseen
        return step_size_learners() | everything_else()


if __name__ == "__main__":
    surface = {**names(), "flags": flags(), **notebooks(sys.argv[1]), **seeded()}
    lines = [f"{json.dumps(key)}: {json.dumps(surface[key])}" for key in sorted(surface)]
    print("{\n" + ",\n".join(lines) + "\n}")
