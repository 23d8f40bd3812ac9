"""What the learners reach, and what `learn` promises and refuses."""

import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import halmdp
from halmdp import StepSize
from halmdp.domains import nroom, taxi
from halmdp.experiments import INSTANCES

ROOMS = nroom((2, 2), 3, goals=[(0, 1), (1, 0)])


def dense_optimum(problem):
    """The gain and z from a dense eigensolver."""
    flat = problem.flatten() if isinstance(problem, halmdp.Hierarchy) else problem
    top = flat.rewards.max()
    values, vectors = np.linalg.eig(
        np.exp(flat.eta * (flat.rewards - top))[:, None] * flat.P.toarray()
    )
    z = vectors[:, values.real.argmax()].real
    return top + np.log(values.real.max()) / flat.eta, z / z[flat.reference or 0]


def rewarded(world, change):
    """The same partition with other rewards, and with its states shuffled."""
    flat, order = world.flatten(), np.random.default_rng(0).permutation(world.n_states)
    rewards = flat.rewards + change(world.labels, np.arange(world.n_states))
    problem = halmdp.ALMDP(flat.P[order][:, order], rewards[order], flat.eta)
    problem.reference = int(np.argsort(order)[world.reference])
    return halmdp.decompose(problem, world.labels[order])


NINE = INSTANCES["nroom-3x3"]
BEYOND = {
    "eta 0.1": lambda: NINE.build(0.1),
    "eta 5": lambda: NINE.build(5),
    "taxi at eta 5": lambda: taxi(4, eta=5),
    "corner restart": lambda: nroom((2, 2), restart="corner"),
    "shifted up": lambda: rewarded(NINE.build(), lambda label, s: 300),
    "shifted down": lambda: rewarded(taxi(4), lambda label, s: -300),
    "three classes": lambda: rewarded(NINE.build(), lambda label, s: -0.05 * (label % 3)),
    "unequal hubs": lambda: rewarded(NINE.build(), lambda label, s: (label < 0) * (s % 5) / 2),
    "rough": lambda: rewarded(NINE.build(), lambda label, s: 0.3 * np.sin(s * s)),
    "ring": lambda: halmdp.Hierarchy([([[0, 1, 0], [0, 0, 1]], [-1, 0])], [0] * 3, [[4], [0], [2]]),
    "only hubs": lambda: halmdp.decompose(ROOMS, np.full(ROOMS.n_states, -1)),
}


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("name", BEYOND)
def test_auto_with_an_option_is_an_exploring_learner_with_default_rates(name, flat):
    problem = BEYOND[name]()
    gain, z = dense_optimum(problem)
    form, steps = (problem.flatten(), 600_000) if flat else (problem, 300_000)
    run = halmdp.learn(form, steps, rates={})
    assert run.explore and run.unseen is None
    assert run.method == ("soft_td" if flat else "sweep")
    assert run.gain == pytest.approx(gain, abs=1e-6)
    assert_allclose(run.z, z, atol=1e-4 * z.max())


@pytest.mark.parametrize("method", ["soft_td", "hierarchical"])
def test_the_papers_learners_converge_with_default_rates(method):
    gain, z = dense_optimum(ROOMS)
    run = halmdp.learn(ROOMS, 200_000, method=method)
    assert run.gain == pytest.approx(gain, abs=1e-8)
    assert_allclose(run.z, z, atol=1e-7)


def test_importance_sampling_is_unbiased_next_to_dead_terminals():
    gain, z = dense_optimum(ROOMS)
    run = halmdp.learn(ROOMS, 10_000_000, method="hierarchical", base_update="sampled")
    assert_allclose(run.history.base[0][-1], halmdp.base_values(ROOMS, gain)[0], atol=0.02)
    assert_allclose(run.z, z, atol=0.05)


@pytest.mark.parametrize("method", ["sweep", "soft_td"])
def test_noisy_rewards_average_out(method):
    gain, z = dense_optimum(ROOMS)
    run = halmdp.learn(ROOMS, 2_000_000, method=method, noise=0.5)
    assert 1e-7 < abs(run.gain - gain) < 0.01
    assert np.abs(run.z - z).mean() < 0.02


@pytest.mark.parametrize("method", ["z_learning", "auto", "hierarchical", "sweep"])
def test_first_exit_problems_are_learned(method):
    lmdp = ROOMS.flatten().first_exit(gain=-0.9, reference=ROOMS.reference)
    A = np.exp(lmdp.rewards)[:, None] * lmdp.P.toarray()
    z = np.linalg.solve(np.eye(lmdp.n_states) - A[:, :-1], A[:, -1])
    problem = (
        lmdp
        if method == "auto"
        else halmdp.decompose(lmdp, np.delete(ROOMS.labels, ROOMS.reference))
    )
    run = halmdp.learn(problem, 100_000, method=method)
    assert run.gain is None
    assert_allclose(run.z, np.append(z, 1), atol=1e-8)


def test_flat_learning_goes_on_where_z_underflows():
    n = 30
    P = (np.eye(n, n + 1, 1) + np.eye(n, n + 1)) / 2
    run = halmdp.learn(halmdp.LMDP(P, np.full(n, -100), [0]), 20_000, explore=True)
    assert_allclose(run.v, -(100 + np.log(2)) * np.arange(n, -1, -1))


@pytest.mark.parametrize("method", ["soft_td", "hierarchical", "sweep"])
def test_checkpoints_do_not_change_the_result(method):
    options = {
        "method": method,
        "noise": 0.1,
        "rates": {"gain": StepSize.stepwise(0.9, 777, start=1e-3)},
    }
    runs = [halmdp.learn(ROOMS, 70_001, checkpoints=c, **options) for c in (1, 200, [0, 5, 40_000])]
    for run in runs[1:]:
        assert_array_equal(run.v, runs[0].v)
        assert run.gain == runs[0].gain
    assert runs[2].history.samples.tolist() == [0, 5, 40_000, 70_001]
    assert not np.array_equal(halmdp.learn(ROOMS, 70_001, seed=1, **options).v, runs[0].v)


def test_a_reward_that_was_never_sampled_changes_nothing():
    richer = rewarded(NINE.build(), lambda label, s: 5.0 * (s == 227))
    plain = rewarded(NINE.build(), lambda label, s: 0)
    for method in ("soft_td", "hierarchical", "sweep"):
        early = [halmdp.learn(p, 3, method=method).v for p in (richer, plain)]
        late = [halmdp.learn(p, 20_000, method=method).v for p in (richer, plain)]
        assert_array_equal(*early)
        assert not np.allclose(*late)


def test_hierarchical_learners_hold_no_flat_table(monkeypatch):
    huge = nroom((30, 30), 101)
    monkeypatch.setattr(
        "halmdp._support.limits.memory_limit", lambda: 60e6
    )  # less than one float a state
    for method in ("hierarchical", "sweep", "model"):
        run = halmdp.learn(huge, 20_000, method=method, checkpoints=1)
        assert np.isfinite(run.value([0, huge.reference])).all()


@pytest.mark.parametrize("method", ["hierarchical", "sweep"])
def test_a_local_state_that_nothing_leads_to_is_warned_of(method):
    room, hub = halmdp.Block([[0.5, 0, 0.5], [1, 0, 0]], [-1, -3]), halmdp.Block([[1, 0, 0]], [0])
    with pytest.warns(UserWarning, match="cannot reach each other"):
        halmdp.learn(halmdp.Hierarchy([room], [0], [[2]], hubs=hub), 100, method=method)


def test_a_pin_may_be_a_name():
    named = halmdp.ALMDP([[0.5, 0.5], [1, 0]], [-1, 0])
    named.names = [("a", 1), ("b", 2)]
    for pin, v in ([("b", 2)], 0), (("b", 2), 0), ({("b", 2): 3.0}, 3), ([1], 0):
        history = halmdp.learn(named, 50, method="soft_td", pin=pin).history
        assert history.v[-1, 1] + history.offset[-1] == pytest.approx(v)
    with pytest.raises(ValueError, match="pin has 'c'"):
        halmdp.learn(named, 50, method="soft_td", pin=["c"])


def test_a_history_cannot_be_changed():
    history = halmdp.learn(ROOMS, 50, method="hierarchical").history
    for held in history, pickle.loads(pickle.dumps(history)):
        for array in held.samples, held.seconds, held.gain, held.v:
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


def test_pinned_states_keep_their_values():
    first, second = ROOMS.grid.goals
    for method in ("soft_td", "hierarchical", "sweep"):
        run = halmdp.learn(ROOMS, 500, method=method, pin={first: 1.0, second: 3.0})
        assert run.value(second) == pytest.approx(2)
        assert_allclose(run.history.offset, 1)


def test_divergence_raises_with_the_run_so_far():
    with pytest.raises(halmdp.ConvergenceError, match="stopped being finite") as caught:
        halmdp.learn(
            ROOMS, 1e6, method="hierarchical", rates={"gain": 0}, initial_gain=-3, checkpoints=[5]
        )
    assert caught.value.partial.steps == 5


def test_transient_states_get_a_warning():
    with pytest.warns(UserWarning, match="cannot reach each other"):
        halmdp.learn(halmdp.ALMDP([[0, 1], [0, 1]], [-1, 0]), 10, method="soft_td")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps"),
        ({"method": "swep"}, "did you mean 'sweep'"),
        ({"method": "z_learning"}, "average-reward"),
        ({"rates": {"value": 0.1}}, "each key of rates"),
        ({"rates": {"gain": -1}}, "negative"),
        ({"rates": 0.1}, "rates must map"),
        ({"noise": -1}, "noise"),
        ({"seed": -1}, "seed"),
        ({"checkpoints": [11]}, "checkpoints"),
        ({"pin": [0]}, "only exits and hubs"),
        ({"pin": [ROOMS.n_states - 1]}, "dead"),
        ({"reference": ROOMS.n_states - 1}, "dead"),
        ({"initial_gain": np.nan}, "finite"),
        ({"base_update": "sampled"}, "option of method 'hierarchical'"),
        ({"without": ["optimsm"]}, "did you mean 'optimism'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        halmdp.learn(ROOMS, **{"steps": 10} | options)


def test_the_residual_exposes_a_learner_stuck_on_a_poor_policy():
    ring = halmdp.ALMDP(
        sum(np.roll(np.eye(20), k, axis=1) for k in (-1, 0, 1)) / 3,
        np.where(np.arange(20) == 7, 2, -1),
    )
    stuck, exploring = halmdp.learn(ring, method="soft_td"), halmdp.learn(ring, explore=True)
    gain = dense_optimum(ring)[0]
    assert stuck.residual >= abs(stuck.gain - gain) > 0.01
    assert exploring.residual < 1e-9
    assert "residual=" in repr(stuck) and "explore=False" in repr(stuck)


def test_an_unbounded_problem_is_refused():
    with pytest.raises(ValueError, match="unbounded"):
        halmdp.learn(halmdp.LMDP([[0.9, 0.1]], [1], [0]), 10)


def test_z_learning_cannot_overshoot():
    with pytest.raises(ValueError, match="at most 1"):
        halmdp.learn(halmdp.LMDP([[0.5, 0.5]], [-1], [0]), 10, rates={"value": 1.5})


def test_a_flat_problem_cannot_be_learned_hierarchically():
    with pytest.raises(TypeError, match="decompose"):
        halmdp.learn(ROOMS.flatten(), 10, method="sweep")


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_a_long_run_shows_progress_and_stops_at_ctrl_c(monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    code = (
        "import halmdp, signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "halmdp.learn(halmdp.domains.taxi(), 1e13)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            assert b"model:" in process.stderr.read(40)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
