import dataclasses
import os
import time
import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import halmdp
from halmdp.experiments import INSTANCES, Curves, Trial, interquartile_mean, measure, regret, run

TAXI = halmdp.domains.taxi(3)
TRIALS = {
    "sweep": Trial(TAXI, 3000, {"method": "sweep"}, regret_every=20),
    "paper": INSTANCES["nroom-3x3"].trial("hierarchical", budget=0.6),
}


def assert_same(first, second):
    for key in TRIALS:
        for field in dataclasses.fields(Curves):
            if field.name != "seconds":
                assert_array_equal(
                    getattr(first[key], field.name), getattr(second[key], field.name)
                )


@pytest.fixture(scope="module")
def serial():
    return run(TRIALS, 3, n_jobs=1)


@pytest.mark.parametrize(
    ("name", "states", "live", "exits", "gain"),
    [
        ("nroom-3x3", 246, 230, 45, -1.004234221641),
        ("nroom-5x5", 270, 232, 125, -1.017439268917),
        ("nroom-8x8", 1696, 1610, 320, -1.005782799846),
        ("taxi-5", 408, 404, 32, -1.008294760746),
        ("taxi-8", 1032, 1028, 32, -1.002674090941),
        ("taxi-10", 1608, 1604, 32, -1.001580082154),
    ],
)
def test_instances_match_the_authors_matrices(name, states, live, exits, gain):
    problem = INSTANCES[name].build()
    assert (problem.n_states, len(problem.exits)) == (states, exits)
    for form in (problem, problem.flatten()):
        solution = halmdp.solve(form)
        assert solution.gain == pytest.approx(gain, abs=1e-11)
        assert np.isfinite(solution.v).sum() == live


@pytest.mark.parametrize(
    ("name", "learner", "error"), [("nroom-3x3", "flat", 0.577), ("taxi-8", "hierarchical", 0.1047)]
)
def test_error_measures_start_where_the_authors_curves_do(name, learner, error):
    trial = INSTANCES[name].trial(learner, budget=1e-9)
    assert run({0: trial}, 1, n_jobs=1)[0].error[0, 0] == pytest.approx(error, abs=5e-4)


def test_each_row_is_that_seeds_own_run(serial):
    curves, exact = serial["sweep"], halmdp.solve(TAXI)
    alone = halmdp.learn(TAXI, int(curves.samples[19]), method="sweep", seed=2)
    assert curves.error[2, 19] == pytest.approx(np.abs(alone.z - exact.z)[exact.z > 0].mean())
    assert curves.gain_error[2, 19] == pytest.approx(alone.gain - exact.gain)
    assert curves.regret[2, 19] == pytest.approx(regret(TAXI, alone.v))
    assert np.isnan(curves.regret[2, 18])


def test_workers_do_not_change_results(serial):
    assert_same(serial, run(TRIALS, [0, 1, 2], n_jobs=2))


def test_a_dask_cluster_gives_identical_results(serial):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        distributed.Client(cluster),
        distributed.get_task_stream() as stream,
        joblib.parallel_config(backend="dask"),
    ):
        assert_same(serial, run(TRIALS, 3))
    assert stream.data


def test_a_diverged_seed_is_kept_and_counted():
    options = {"method": "hierarchical", "rates": {"gain": 0}, "initial_gain": -3}
    curves = run({0: Trial(TAXI, 100_000, options)}, 2, n_jobs=1)[0]
    assert curves.diverged.all()
    assert np.isfinite(curves.error[:, 0]).all() and np.isinf(curves.error[:, -1]).all()
    assert curves.samples_to(0.05) == np.inf


def test_samples_to_needs_the_error_to_stay_down():
    error = np.array([[0.0, 1.0, 0.0, 0.0], [1.0, 0.0, 0.0, 0.6]])
    seconds = np.array([[1.0, 2, 3, 4]] * 2)
    curves = Curves(np.arange(2), np.array([1, 10, 100, 1000]), error, *[None] * 3, seconds, None)
    assert curves.samples_to(0.4) == 100
    assert_array_equal(curves.each_to(0.4), [[100, np.inf], [3, np.inf]])


def test_regret_against_the_stationary_distribution():
    rng = np.random.default_rng(1)
    P, r, v, eta = rng.dirichlet(np.ones(6), 6), rng.normal(size=6), rng.normal(size=6), 2.0
    policy = P * np.exp(eta * v) / (P @ np.exp(eta * v))[:, None]
    earned = np.linalg.matrix_power(policy, 500)[0] @ (
        r - (policy * np.log(policy / P)).sum(1) / eta
    )
    best = np.log(np.linalg.eigvals(np.exp(eta * r)[:, None] * P).real.max()) / eta
    assert regret(halmdp.ALMDP(P, r, eta), v) == pytest.approx(best - earned, abs=1e-10)


def test_interquartile_mean_and_its_interval():
    assert interquartile_mean([7]) == (7, 7, 7)
    assert interquartile_mean([1, 2, np.inf, np.inf])[0] == np.inf
    rng = np.random.default_rng(0)
    intervals = np.array([interquartile_mean(rng.normal(size=30))[1:] for _ in range(100)])
    assert_allclose(((intervals[:, 0] < 0) & (intervals[:, 1] > 0)).mean(), 0.94, atol=0.055)
    with pytest.raises(ValueError, match="NaN"):
        interquartile_mean([1, np.nan])


def test_measure_sees_memory_that_is_freed_again():
    def hold(megabytes):
        block = np.ones(megabytes * 125_000)
        time.sleep(0.3)
        return block.sum()

    idle, busy = measure(hold, 0), measure(hold, 200)
    assert busy.result == 25e6
    assert busy.megabytes - idle.megabytes == pytest.approx(200, abs=30)


def test_joblibs_own_settings_are_obeyed(serial):
    def where(problem, checkpoints, seed):
        for _ in checkpoints:
            yield np.zeros(problem.n_states), os.getpid()

    with joblib.parallel_config(n_jobs=1):
        curves = run({k: Trial(TAXI, 10, learner=where) for k in "ab"}, 2)["a"]
    assert_allclose(curves.gain_error + halmdp.solve(TAXI).gain, os.getpid())
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        assert_same(serial, run(TRIALS, 3))


def test_trials_that_cannot_be_measured_are_refused():
    with pytest.raises(ValueError, match="overflows"):
        run({0: Trial(halmdp.ALMDP([[0.5, 0.5]] * 2, [0, 800]), 10)}, 1, n_jobs=1)
    with pytest.raises(ValueError, match="cannot set .*seed"):
        run({0: Trial(TAXI, 10, {"seed": 1})}, 1, n_jobs=1)


def test_a_reference_of_higher_value_ends_the_overflow_as_the_error_says():
    trial = Trial(halmdp.ALMDP([[0.5, 0.5]] * 2, [0, 800]), 10, {"reference": 1})
    assert run({0: trial}, 1, n_jobs=1)[0].error[0, -1] < 1e-12


def test_trials_come_under_names_as_the_error_says():
    with pytest.raises(TypeError, match="as in") as refusal:
        run(trial := Trial(TAXI, 10))
    trials = eval(str(refusal.value).partition("as in")[2], {"Trial": lambda _: trial})
    assert list(run(trials, 1, n_jobs=1)) == ["mine"]


def test_checkpoints_may_be_the_sample_counts_themselves(serial):
    counts = serial["sweep"].samples[[40, 19]].tolist()
    curves = run({0: dataclasses.replace(TRIALS["sweep"], checkpoints=counts)}, 3, n_jobs=1)[0]
    assert curves.samples.tolist() == [*sorted(counts), 3000]
    assert_array_equal(curves.error, serial["sweep"].error[:, [19, 40, -1]])
    with pytest.raises(ValueError, match="checkpoints"):
        run({0: Trial(TAXI, 10, checkpoints=[11])}, 1, n_jobs=1)


def test_threads_leave_the_warning_filters_alone_and_give_the_same_curves(serial):
    seen = []

    class Watching(dict):  # read while a run is set up, in the worker's thread
        def __iter__(self):
            return super().__iter__()

        def keys(self):
            seen.append(warnings.filters)
            return super().keys()

    short = Trial(TAXI, 5, Watching(method="model"))  # learn would warn of unseen rewards
    with warnings.catch_warnings(action="error"), joblib.parallel_config("threading", n_jobs=2):
        assert_same(serial, run(TRIALS | {"short": short}, 3))
        assert seen and all(filters is warnings.filters for filters in seen)


def test_a_doubt_that_the_curves_do_not_explain_is_passed_on():
    trial = Trial(TAXI, 1000, {"method": "hierarchical", "bound": 0.1}, checkpoints=1)
    with pytest.warns(UserWarning, match="pressing on its box"):
        run({0: trial}, 1, n_jobs=1)


@pytest.mark.parametrize("dead", range(3))
def test_regret_where_the_start_is_dead(dead):
    rewards = np.insert([-1.0, 0.0], dead, -np.inf)
    problem = halmdp.ALMDP(np.full((3, 3), 1 / 3), rewards)
    problem.start = dead
    # Uniform over the two live states, which earns -1/2 and costs log(3/2).
    best, earned = np.log((np.exp(-1) + 1) / 3), -0.5 - np.log(3 / 2)
    v = np.where(rewards > -np.inf, 0, -np.inf)
    assert regret(problem, v) == pytest.approx(best - earned, abs=1e-10)
