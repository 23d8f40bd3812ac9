"""A result never changes after it is made, whatever happens to it or to its problem."""

import copy
import dataclasses
import inspect
import pickle
import re
from contextlib import suppress

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_equal
from oracles import random_problem
from scipy import sparse

import halmdp
from halmdp import Block, Hierarchy, compose, learn, simulate, solve
from halmdp.domains import from_gymnasium, nroom, parse_map
from halmdp.domains.environments import GymWorld
from halmdp.grid import Grid
from halmdp.hierarchy import as_flat
from halmdp.learning import History
from halmdp.solvers import Iterate

pytestmark = pytest.mark.filterwarnings("error")


def stages():
    stage = Block([[0.5, 0.5, 0], [0.2, 0, 0.8]], [-1, -2])
    return Hierarchy([stage], [0, 0], [[2], [4]], terminal_rewards=[1], order=[3, 0, 1, 2])


def lake():
    return from_gymnasium(gymnasium.make("FrozenLake-v1", desc=["SF", "HG"], is_slippery=False))


def sampled(problem, **options):
    return learn(problem, 400, noise=0.1, checkpoints=2, **options)


RESULTS = {
    "first-exit": (lambda: random_problem(0, True, n=4), solve),
    "stages": (stages, solve),
    "iterates": (lambda: parse_map(["S.", ".G"]), lambda p: solve(p, method="rvi", iterates=True)),
    "lake": (lake, solve),
    "model of rooms": (lambda: nroom((1, 2), 3), sampled),
    "model of the lake": (lake, sampled),
    "soft TD": (lambda: parse_map(["S.", ".G"]), lambda p: sampled(p, method="soft_td")),
}
# Each takes the result, and an untouched twin of its problem.
TAKERS = {
    "compose": lambda result, twin: twin.n_terminals and compose([result] * 2, [1, 2]).v,
    "simulate": lambda result, twin: vars(simulate(twin, 50, policy=result)),
    "action_probabilities": lambda result, twin: (
        isinstance(twin, GymWorld) and twin.action_probabilities(result)
    ),
    "value": lambda result, twin: result.value([0, 1]),
}
COPIES = {
    "itself": lambda x: x,
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda x: pickle.loads(pickle.dumps(x)),
}
OPENED = (halmdp.Solution, halmdp.Run, History, Iterate, Grid, halmdp.hierarchy.Problem)
SKIPPED = {"seconds", "checkpoints", "compressed", "layout"}  # a timing, and what is internal


def leaves(thing, path=""):
    """Yield every number, text and array that the public attributes lead to."""
    if isinstance(thing, OPENED):
        for name in dir(thing):
            if name[0] != "_" and name not in SKIPPED and not callable(getattr(thing, name)):
                yield from leaves(getattr(thing, name), f"{path}.{name}")
    elif isinstance(thing, tuple):
        for i, part in enumerate(thing):
            yield from leaves(part, f"{path}[{i}]")
    elif sparse.issparse(thing):
        yield from leaves((thing.data, thing.indices, thing.indptr), path)
    else:
        yield path, thing


def shown(result, twin):
    taken = {name: take(result, twin) for name, take in TAKERS.items()}
    return copy.deepcopy(dict(leaves(result))) | taken


def reassign(problem):
    problem.eta, problem.rewards, problem.start = 2, as_flat(problem).rewards - 1, 1
    problem.names = [f"s{i}" for i in range(problem.n_states + problem.n_terminals)]
    problem.grid = None
    if problem.n_terminals:
        problem.terminal_rewards = problem.terminal_rewards - 3
    else:
        problem.reference = 1


def scribble(thing):
    for _, leaf in leaves(thing):
        if isinstance(leaf, np.ndarray):
            with suppress(ValueError):  # it is read-only; any other must be the caller's own copy
                leaf[...] = 0


@pytest.mark.parametrize("build, make", RESULTS.values(), ids=list(RESULTS))
def test_no_assignment_copy_or_pickle_changes_what_a_result_shows(build, make):
    twin = build()
    expected = shown(make(twin), twin)
    for duplicate in COPIES.values():
        problem = build()
        result = make(problem)
        assert result.problem is problem
        # Nothing has been read yet, so no cache can hide a change.
        problem, result = duplicate((problem, duplicate(result)))
        reassign(problem)
        reassign(result.problem)
        assert_equal(shown(result, twin), expected)
        for target in result, duplicate(result):  # the second copy takes the caches along
            scribble(target)
            assert_equal(shown(target, twin), expected)
        for name in "gain", "problem", "v":
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(result, name, None)


def test_that_is_every_public_function_that_takes_a_result():
    modules = halmdp, halmdp.domains, halmdp.experiments, halmdp.plotting
    things = [getattr(module, name) for module in modules for name in module.__all__]
    things += vars(halmdp.textbook).values()
    for kind in [*filter(inspect.isclass, things), GymWorld, halmdp.domains.maps.MapWorld, Grid]:
        things += [getattr(kind, name, None) for name in dir(kind) if name[0] != "_"]
    takers = {
        function.__name__
        for function in filter(inspect.isfunction, things)
        for name, annotation in function.__annotations__.items()
        if name != "return" and re.search(r"\b(Result|Solution|Run)\b", str(annotation))
    }
    assert takers == TAKERS.keys() - {"value"}


@pytest.mark.parametrize("duplicate", COPIES.values(), ids=list(COPIES))
@pytest.mark.parametrize("build", [stages, lake, nroom, lambda: parse_map(["S.", ".G"])])
def test_the_arrays_of_a_problem_stay_read_only(build, duplicate):
    problem = duplicate(build())
    expected = copy.deepcopy(dict(leaves(problem)))
    scribble(problem)
    assert_equal(dict(leaves(problem)), expected)
    stored = [leaf for _, leaf in leaves(tuple(vars(problem.layout).values()))]
    assert not any(leaf.flags.writeable for leaf in stored if isinstance(leaf, np.ndarray))


@pytest.mark.parametrize(
    "build, names",
    [
        (stages, ["P", "exits", "labels", "n_states", "n_hubs", "layout", "reference"]),
        (lambda: random_problem(0, True), ["reference", "classes", "hubs", "n_terminals"]),
        (lambda: random_problem(0, False), ["terminal_rewards", "order", "restart", "n_states"]),
    ],
)
def test_an_assignment_that_would_be_ignored_is_refused(build, names):
    for name in names:
        with pytest.raises((AttributeError, ValueError), match=name):
            setattr(build(), name, 0)
