"""The paper's methods: that they follow its equations, and raise where they fail."""

import dataclasses
from itertools import pairwise

import numpy as np
import pytest
from oracles import (
    assert_certified,
    backup,
    dense,
    line,
    normalised,
    random_problem,
    ring,
)
from scipy import sparse

from halmdp import ALMDP, LMDP, ConvergenceError, base_values, decompose, solve, textbook
from halmdp.domains import nroom
from halmdp.experiments import INSTANCES

pytestmark = pytest.mark.filterwarnings("error")
GOALS = [(0, 0), (0, 2), (2, 0), (2, 2), (1, 1)]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["power", "direct", "rvi", "bisection"])
def test_each_agrees_with_dense_algebra(method, seed):
    flat = random_problem(seed, method in ("power", "direct"), eta=0.5)
    gain, z = dense(flat)
    for problem in flat, decompose(flat, np.arange(12) % 4 - 1):
        solution = solve(problem, method=method)
        assert solution.method == method and solution.problem is problem
        assert solution.gain == pytest.approx(gain, abs=1e-10)
        np.testing.assert_allclose(solution.z, z, rtol=1e-7)
        assert_certified(flat, solution)


def test_each_agrees_with_the_textbook_on_random_hierarchies(odd_world):
    world = odd_world
    if world.n_terminals:
        (v, gain), methods = (textbook.power_iteration(world), None), ["power", "direct"]
    else:
        (v, gain), methods = textbook.algorithm_1(world), ["rvi", "bisection"]
    for method in "auto", *methods:
        solution = solve(world, method=method)
        assert solution.gain == pytest.approx(gain, abs=1e-10)
        np.testing.assert_allclose(solution.v, v, atol=1e-7)
        expected = textbook.base_values(world, gain or 0)
        for found, base in zip(base_values(world, gain), expected, strict=True):
            np.testing.assert_allclose(found, base, rtol=1e-8)


def test_each_iterate_of_power_iteration_is_the_backup_of_the_last():
    problem = random_problem(0, True)
    iterates = solve(problem, method="power", iterates=True).iterates
    assert len(iterates) > 5 and not iterates[0].v[:12].any()
    for last, iterate in pairwise(iterates):
        np.testing.assert_allclose(iterate.v[:12], backup(problem, last.v), atol=1e-12)
        assert np.array_equal(iterate.v[12:], problem.terminal_rewards)


def test_each_iterate_of_rvi_is_the_backup_of_the_last_less_the_gain():
    problem = random_problem(0, False)
    iterates = solve(problem, method="rvi", reference=3, iterates=True).iterates
    assert len(iterates) > 5 and not iterates[0].v.any()
    for last, iterate in pairwise(iterates):
        np.testing.assert_allclose(iterate.v + last.gain, backup(problem, last.v), atol=1e-11)
        assert iterate.v[3] == 0


@pytest.mark.parametrize("flatten", [False, True])
def test_bisection_halves_a_true_bracket_and_detects_low_estimates(flatten):
    world = nroom(goals=GOALS, goal_cell=(2, 3))
    gain = dense(world.flatten())[0]
    solution = solve(world.flatten() if flatten else world, method="bisection", iterates=True)
    for i, iterate in enumerate(solution.iterates):
        low, high = np.exp(iterate.bracket)
        assert low - 1e-14 <= np.exp(gain) <= high + 1e-14
        assert high - low == pytest.approx(0.5 ** (i + 1), abs=1e-15)
        # The first-exit problem has finite values only above 0.36569.
        if abs(np.exp(iterate.gain) - 0.36569) > 1e-5:
            assert (iterate.v is None) == (np.exp(iterate.gain) < 0.36569)
    assert any(iterate.v is None for iterate in solution.iterates)


@pytest.mark.parametrize("shift", [-400, 3, 400])
def test_bisection_finds_a_gain_of_either_sign(shift):
    world = nroom((2, 2))
    flat = world.flatten()
    shifted = decompose(ALMDP(flat.P, flat.rewards + shift), world.labels)
    assert solve(shifted, method="bisection").gain == pytest.approx(
        dense(flat)[0] + shift, abs=1e-9
    )


def test_rvi_oscillates_on_a_cycle_where_bisection_does_not():
    cycle = ALMDP(ring(2), [-1, 0])
    with pytest.raises(ConvergenceError, match="periodic") as failure:
        solve(cycle, method="rvi", max_iter=50, iterates=True)
    assert [step.gain for step in failure.value.partial.iterates[:4]] == pytest.approx([-1, 0] * 2)
    assert solve(cycle, method="bisection").gain == pytest.approx(-0.5)


@pytest.mark.parametrize("method", ["power", "direct", "rvi", "bisection"])
def test_each_raises_where_z_leaves_float64(method):
    A, rewards = line(40), np.append(0, np.full(39, -100.0))
    if method in ("power", "direct"):
        problem = LMDP(normalised(sparse.hstack([A, np.eye(40, 1)])), rewards, [0])
    else:
        problem = ALMDP(normalised(A), rewards)
    with pytest.raises(ConvergenceError):
        solve(problem, method=method)
    assert_certified(problem, solve(problem))


def test_rvi_raises_where_its_normalisation_overflows():
    with pytest.raises(ConvergenceError, match="range of float64"):
        solve(ALMDP(np.full((2, 2), 0.5), [-600, 600]), method="rvi")


@pytest.mark.parametrize("method", ["power", "direct"])
def test_unbounded_values_are_never_returned(method):
    with pytest.raises(ConvergenceError, match="unbounded"):
        solve(LMDP([[0.5, 0.5]], [1], [0]), method=method)


@pytest.mark.parametrize("name", INSTANCES)
def test_bisection_reaches_its_tolerance_on_the_papers_instances_when_control_is_expensive(name):
    problem = INSTANCES[name].build(eta=0.01)
    solution = solve(problem, method="bisection")
    assert_certified(problem.flatten(), dataclasses.replace(solution, method="hierarchical"))
    known = {"nroom-8x8": -1.723852982470, "taxi-10": -1.188363213138}
    assert solution.gain == pytest.approx(known.get(name, solve(problem).gain), abs=1e-10)
