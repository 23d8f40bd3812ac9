"""The form in which a hierarchy is solved changes the time, and nothing that the result offers."""

import pickle

import numpy as np
import pytest
from oracles import assert_certified, dense, shuffled

from halmdp import ALMDP, TooLargeError, decompose, learn, simulate, solve, textbook
from halmdp.domains import nroom, taxi
from halmdp.solvers import api, forms
from halmdp.solvers.exits import ExitSystem

pytestmark = pytest.mark.filterwarnings("error")
ROOMS = nroom((5, 5), 11, goals=[(0, 0), (2, 2)], prize=3)


def n_edges(hierarchy):
    return len(ExitSystem(hierarchy).graph.tails)


def unlike(world):
    flat = world.flatten()
    jitter = np.random.default_rng(0).normal(scale=1e-3, size=flat.n_states)
    return decompose(flat.replace(rewards=flat.rewards + jitter), world.labels)


def episodic(world):
    flat = world.flatten().first_exit(gain=-0.5, reference=world.reference)
    return decompose(flat, np.delete(world.labels, world.reference))


def test_a_restart_is_found_however_the_states_are_numbered():
    flat, labels, _ = shuffled(ROOMS.flatten(), ROOMS.labels, seed=0)
    found = decompose(flat, labels)
    assert n_edges(found) == n_edges(ROOMS)
    solution = solve(found)
    assert solution.method == "hierarchical" and solution.compressed.layout is found.layout
    assert_certified(flat, solution)


@pytest.mark.parametrize("factor", [0, 1 + 1e-12, 50])
@pytest.mark.parametrize("goals", [[0], [1], [0, 1]])
@pytest.mark.parametrize("state", [0, 1500, 3024])
def test_a_row_that_is_nearly_a_restart_is_not_taken_for_one(factor, goals, state):
    P = ROOMS.flatten().P.tolil()
    for goal in goals:
        P[3025 + goal, state] *= factor
    flat = ALMDP(P.tocsr() / P.sum(axis=1)[:, None], ROOMS.flatten().rewards)
    found = decompose(flat, ROOMS.labels)
    assert n_edges(found) > 3025
    assert_certified(flat, solve(found))


def test_restarts_spelled_out_in_random_hierarchies(odd_world, monkeypatch):
    monkeypatch.setattr(forms, "LARGE", 0)
    monkeypatch.setattr(api, "pays", lambda layout: True)
    # Every hub restarts, or else moves to another hub or a terminal.
    P, rewards = odd_world.hubs.P.toarray() + 0.1, odd_world.hubs.rewards
    P[:, np.flatnonzero(odd_world.labels >= 0)] = 0
    flat = odd_world.replace(hubs=(P / P.sum(axis=1)[:, None], rewards)).flatten()
    found = decompose(flat, odd_world.labels)
    assert forms.with_restart(found.layout).restart_rows.any()
    (gain, z), solution = dense(flat), solve(found)
    assert_certified(flat, solution)
    assert solution.gain == pytest.approx(gain, abs=1e-10)
    np.testing.assert_allclose(solution.z, z, rtol=1e-8)


@pytest.mark.parametrize(
    "build, method",
    [
        (lambda: ROOMS, "hierarchical"),
        (lambda: taxi(12), "hierarchical"),
        (lambda: nroom((13, 13), 3), "hierarchical"),
        (lambda: nroom((15, 15), 3), "flat"),
        (lambda: unlike(nroom()), "hierarchical"),
        (lambda: unlike(ROOMS), "flat"),
        (lambda: episodic(unlike(ROOMS)), "hierarchical"),
        (lambda: episodic(nroom((40, 40), 1)), "flat"),
    ],
)
def test_which_form_is_solved_and_that_both_offer_the_same(build, method, monkeypatch):
    world = build()
    solution = solve(world)
    assert solution.method == method and solution.problem is world
    assert_certified(world.flatten(), solution)
    monkeypatch.setattr(api, "pays", lambda layout: True)
    other = solve(world)
    assert other.method == "hierarchical"
    np.testing.assert_allclose(solution.compressed.everywhere(), other.v, atol=1e-8)
    for found, base in zip(solution.compressed.base(), other.compressed.base(), strict=True):
        np.testing.assert_allclose(found, base, rtol=1e-8)


def test_base_values_of_random_hierarchies_solved_flat(odd_world, monkeypatch):
    world = odd_world
    monkeypatch.setattr(api, "pays", lambda layout: False)
    solution = solve(world)
    assert solution.method == "flat"
    expected = textbook.base_values(world, solution.gain or 0)
    for found, base in zip(solution.compressed.base(), expected, strict=True):
        np.testing.assert_allclose(found, base, rtol=1e-8)


def test_base_values_wait_until_asked_for_and_are_those_of_the_problem_as_solved():
    world = nroom((15, 15), 3)
    solution, expected = solve(world), solve(world).compressed.base()
    assert solution.value(0) == solution.v[0] and solution.policy.nnz
    assert "compressed" not in vars(solution)
    world.eta = 2
    for copy in pickle.loads(pickle.dumps(solution)), solution:
        assert np.array_equal(copy.compressed.base(), expected)


def test_seeded_walks_and_learned_base_values_do_not_depend_on_the_form(monkeypatch):
    world, results = nroom((15, 15), 3), []
    for pays in forms.pays, lambda layout: True:
        monkeypatch.setattr(api, "pays", pays)
        states = simulate(world, 500, policy=solve(world), seed=0).states
        results.append((states, learn(world, 2000, seed=0, checkpoints=1).history.base[-1][0]))
    assert np.array_equal(results[0][0], results[1][0])
    np.testing.assert_allclose(results[0][1], results[1][1], rtol=1e-9)


def test_a_loose_gain_does_not_spoil_the_base_values():
    world = nroom((15, 15), 3, prize=10)
    solution = solve(world, tol=1e-2)
    assert solution.compressed.layout is world.layout
    np.testing.assert_allclose(solution.compressed.everywhere(), solution.v, atol=0.1)


def test_a_subtask_that_is_never_left_has_no_base_values():
    flat = nroom((15, 15), 3).flatten()
    solution = solve(decompose(flat, np.zeros(flat.n_states)))
    assert solution.compressed.base() == ()
    assert np.array_equal(solution.compressed.everywhere(), solution.v)


def test_a_flat_form_that_does_not_fit_leaves_the_hierarchy(monkeypatch):
    def refuse(self):
        raise TooLargeError("flattening needs too much")

    world = nroom((15, 15), 3)
    monkeypatch.setattr(type(world), "flatten", refuse)
    assert solve(world).method == "hierarchical"
