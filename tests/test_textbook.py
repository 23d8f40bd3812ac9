"""The textbook module against dense eigensolvers and closed forms, and `solve` against it."""

import ast
import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import communicating_hierarchy, dense, random_hierarchy, random_problem

import halmdp
from halmdp import textbook
from halmdp.domains import nroom, taxi

WORLDS = [
    nroom((2, 2), 3, goals=[(0, 1), (1, 0)], eta=0.7),
    nroom((1, 3), 3, restart="corner", prize=8),
    taxi(3, eta=1.3),
    *(communicating_hierarchy(seed, mixed=seed % 2) for seed in range(12)),
]


@pytest.mark.parametrize("world", WORLDS)
def test_the_exact_methods_find_the_leading_eigenvector(world):
    exact = halmdp.solve(world)
    gain, z = dense(world.flatten(), exact.reference)
    for v, found in [
        textbook.algorithm_1(world),
        textbook.algorithm_1(world.flatten()),
        textbook.relative_value_iteration(world),
    ]:
        assert found == pytest.approx(gain, abs=1e-12)
        assert_allclose(np.exp(world.eta * v), z, rtol=1e-9, atol=1e-12)
        for method in "auto", "bisection":
            assert_allclose(halmdp.solve(world, method=method).v, v, atol=1e-8)


@pytest.mark.parametrize("world", WORLDS)
def test_the_parts_hold_at_the_optimum(world):
    gain, z = dense(world.flatten(), halmdp.solve(world).reference)
    base, (E, G) = textbook.base_values(world, gain), textbook.exit_matrix(world, gain)
    assert E.tolist() == sorted({*world.exits, *np.flatnonzero(world.labels < 0)})
    assert_allclose(G @ z[E], z[E], atol=1e-11)
    stored = np.where(np.isin(np.arange(len(z)), E), z, np.nan)
    assert_allclose(textbook.compose(textbook.subtasks(world), base, stored), z, atol=1e-11)
    for ours, theirs in zip(base, halmdp.base_values(world, gain), strict=True):
        assert_allclose(ours, theirs, rtol=1e-10)


def test_odd_hierarchies_give_the_solvers_answer_or_an_error():
    solved = 0
    for seed in range(60):
        world = random_hierarchy(seed)
        try:
            v = textbook.power_iteration(world) if seed % 2 else textbook.algorithm_1(world)[0]
        except halmdp.ConvergenceError:
            continue
        assert_allclose(v, halmdp.solve(world).v, atol=1e-7, err_msg=str(seed))
        solved += 1
    assert solved >= 50


def test_closed_forms(monkeypatch):
    monkeypatch.setattr(textbook, "_MOST_SWEEPS", 1000)
    cycle = halmdp.ALMDP([[0, 1], [1, 0]], [-1, 4], eta=2)
    v, gain = textbook.algorithm_1(cycle)
    assert_allclose([*v, gain], [0, 2.5, 1.5])
    with pytest.raises(halmdp.ConvergenceError, match="periodic"):
        textbook.relative_value_iteration(cycle)

    wait = halmdp.LMDP([[0.5, 0.25, 0.25]], [-1], [3, -np.inf])
    v = [np.log(0.25 * np.exp(2) / (1 - 0.5 / np.e)), 3, -np.inf]
    assert_allclose(textbook.power_iteration(wait), v)
    assert_allclose(textbook.z_learning(wait, 200, 1.0), v)

    stage = halmdp.Hierarchy([([[0.5, 0.5]], [-1])], [0, 0], [[1], [0]])
    assert_allclose(textbook.base_values(stage, 0)[0], [[0.5 / (np.e - 0.5)]])
    assert np.isnan(textbook.base_values(stage, -2)[0]).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_learners_reach_the_optimum(seed):
    episodic = random_problem(seed, first_exit=True, n=5)
    assert_allclose(np.exp(textbook.z_learning(episodic, 1000, 1.0)), dense(episodic)[1])
    world = nroom((1, 2), 1, eta=0.5 + seed / 2)
    gain, z = dense(world.flatten(), world.reference)
    for v, found in [
        textbook.soft_td(world, 1000, (0.8, 0.2), seed=seed),
        textbook.algorithm_2(world, 1000, (1, 1, 0.1), seed=seed),
        textbook.algorithm_2(world, 1000, (1, 1, 0.1), seed=seed, base_update="expected"),
    ]:
        assert_allclose([found, *np.exp(world.eta * v)], [gain, *z], atol=1e-8)


def test_what_it_cannot_do_is_refused():
    huge = nroom((100, 100), 101)
    for call in [
        lambda: textbook.algorithm_1(huge),
        lambda: textbook.algorithm_2(huge, 1, (1, 1, 1)),
        lambda: textbook.base_values(huge, 0),
        lambda: textbook.subtasks(huge),
    ]:
        with pytest.raises(halmdp.TooLargeError, match="halmdp.solve"):
            call()
    with pytest.raises(ValueError, match="with terminals"):
        textbook.power_iteration(taxi(2))
    with pytest.raises(halmdp.ConvergenceError, match="no solution"):
        textbook.algorithm_1(halmdp.ALMDP(np.eye(2), [0, -1]))


def test_it_shares_no_code_with_the_fast_paths():
    tree = ast.parse(inspect.getsource(textbook))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level]
    assert {alias.name for node in imports for alias in node.names} == {
        *("Floats", "Ints", "Mask", "ConvergenceError", "TooLargeError"),
        *("Hierarchy", "LMDP", "Problem"),
    }
    assert "layout" not in {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
