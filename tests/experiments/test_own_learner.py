"""A `Trial` measures the reader's learner as it does ours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import dense, random_problem

from halmdp import ConvergenceError, decompose, learn, solve
from halmdp.domains import nroom, parse_map
from halmdp.experiments import Trial, regret, run

pytestmark = pytest.mark.filterwarnings("error")
ROOMS, HALL = nroom((1, 2), 3, eta=2), parse_map(["S...", "...G"])


def measure(problem, learner, seeds=1, n_jobs=1, **options):
    trial = Trial(problem, 1000, learner=learner, checkpoints=3, **options)
    return run({"mine": trial}, seeds, n_jobs=n_jobs)["mine"]


def always(v, gain=0.0):
    return lambda problem, checkpoints, seed: [(v, gain)] * len(checkpoints)


@pytest.mark.parametrize("over", ["live", "all"])
@pytest.mark.parametrize(
    "problem, method",
    [
        (ROOMS, "soft_td"),
        (decompose(HALL, HALL.tiles(2)), "sweep"),
        (random_problem(0, True), "z_learning"),
    ],
)
def test_our_learner_in_the_readers_hands_gets_the_same_curves(problem, method, over):
    def mine(problem, checkpoints, seed, method):
        history = learn(problem, 1000, method=method, seed=seed, checkpoints=checkpoints).history
        yield from zip(history.v, history.gain, strict=True)

    options = {
        "options": {"method": method},
        "over": over,
        "regret_every": 1 - bool(problem.n_terminals),
    }
    theirs, ours = measure(problem, mine, 2, **options), measure(problem, None, 2, **options)
    assert theirs.samples.tolist() == [10, 100, 1000] and np.all(theirs.seconds > 0)
    for name in "error", "gain_error", "regret", "diverged":
        assert_allclose(getattr(theirs, name), getattr(ours, name), rtol=1e-9, atol=1e-12)


def test_the_errors_are_those_worked_out_by_hand():
    gain, z = dense(HALL, HALL.reference)
    curves = measure(HALL, always(np.zeros(8), 0.25), regret_every=2)
    assert_allclose(curves.error, np.abs(1 - z).mean())
    assert_allclose(curves.gain_error, 0.25 - gain)
    assert_allclose(curves.regret[0], np.array([1, np.nan, 1]) * regret(HALL, np.zeros(8)))


@pytest.mark.parametrize("over", ["live", "all", "exits"])
def test_the_level_dead_states_and_terminals_are_ignored_and_v_is_left_alone(over):
    exact = solve(ROOMS)
    v = np.where(exact.v > -np.inf, exact.v + 500, np.nan)
    before = v.copy()
    assert measure(ROOMS, always(v, exact.gain), over=over).error.max() < 1e-10
    assert_allclose(v, before, rtol=0)
    episodic = random_problem(0, True)
    v = solve(episodic).v
    for given in v[:12], np.append(v[:12], [7, 7, 7]):
        assert measure(episodic, always(given, None)).error.max() < 1e-12
    assert measure(episodic, always(v + 1, None)).error.min() > 0


def test_a_table_that_is_updated_in_place_is_measured_as_it_was_in_any_process():
    def mine(problem, checkpoints, seed):
        v = np.zeros(problem.n_states)
        for _ in checkpoints:
            yield v, None
            v += (solve(problem).v - v) / (2 + seed)

    here, there = (measure(HALL, mine, 2, n_jobs) for n_jobs in (1, 2))
    assert np.all(np.diff(here.error) < 0) and here.error[0, -1] < here.error[1, -1]
    assert_allclose(here.error, there.error)


@pytest.mark.parametrize("failure", [np.nan, np.inf, 1e300, ConvergenceError("lost")])
def test_divergence_is_recorded(failure):
    def mine(problem, checkpoints, seed):
        yield np.zeros(8), 0
        if isinstance(failure, Exception):
            raise failure
        yield from [(np.append(failure, np.zeros(7)), 0)] * 2

    curves = measure(HALL, mine, regret_every=1)
    assert curves.diverged.all() and np.isinf(curves.error[0]).tolist() == [False, True, True]


@pytest.mark.parametrize(
    "learner, message",
    [
        ("sweep", "must be a function.*method"),
        (lambda *_: None, "but it returned None"),
        (lambda *_: [(np.zeros(8), 0)], "stopped after 1 of 3"),
        (lambda *_: [(np.zeros(8), 0)] * 4, "went on after the 3"),
        (lambda *_: (np.zeros(8), 0), r"yield \(v, gain\).*not ndarray"),
        (always(np.zeros(5)), r"shape \(8,\), not \(5,\)"),
        (always(0.0, np.zeros(8)), r"shape \(8,\), not \(\)"),
        (always(np.zeros(8), np.zeros(8)), "gain must be a number"),
    ],
)
def test_a_learner_that_breaks_the_contract_is_told_how(learner, message):
    with pytest.raises((TypeError, ValueError), match=message):
        measure(HALL, learner)


def test_one_of_ours_is_chosen_in_the_options_as_the_error_says():
    with pytest.raises(TypeError, match='give options={"method": ...}'):
        measure(ROOMS, "model")
    assert measure(ROOMS, None, options={"method": "model"}).error[0, -1] < 1e-9


def test_the_learners_own_error_comes_through():
    with pytest.raises(ZeroDivisionError):
        measure(HALL, lambda *_: 1 / 0)


def test_a_learner_cannot_change_the_problem_for_the_next_seed():
    def mine(problem, checkpoints, seed):
        problem.eta *= 2
        return [(np.zeros(8), problem.eta)] * 3

    curves = measure(HALL, mine, 2)
    assert HALL.eta == 1
    assert_allclose(*curves.gain_error)
