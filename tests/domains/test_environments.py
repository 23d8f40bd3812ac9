"""Gymnasium's own environments, against soft value iteration on their tables."""

import copy
import pickle
import random
import threading
import warnings
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.toy_text import FrozenLakeEnv
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from halmdp import decompose, learn, solve
from halmdp.domains import from_gymnasium

pytestmark = pytest.mark.filterwarnings("error")
TAXI_GAIN = 0.0562637794


def make(name, **options):
    """Make whichever version of an environment is installed."""
    (known,) = [key for key in gymnasium.registry if key.startswith(f"{name}-v")]
    return gymnasium.make(known, **options)


def soft_optimum(env, eta):
    """Return the gain and the policy of an agent that can choose only its actions."""
    core = env.unwrapped
    n, m = core.observation_space.n, core.action_space.n
    moves, rewards = np.zeros((n, m, n)), np.zeros((n, m))
    for s, a in np.ndindex(n, m):
        for p, ahead, reward, ends in core.P[s][a]:
            moves[s, a] += p * (core.initial_state_distrib if ends else np.arange(n) == ahead)
            rewards[s, a] += p * reward
    v = np.zeros(n)
    for _ in range(5000):
        q = rewards + (moves.reshape(-1, n) @ v).reshape(n, m)
        change = logsumexp(eta * q, axis=1, b=1 / m) / eta - v
        if np.ptp(change) < 1e-10:
            return change[0], softmax(eta * q, axis=1)
        v += 0.7 * (change - change[0])
    raise AssertionError("soft value iteration did not settle")


@pytest.mark.parametrize("eta", [1, 100])
@pytest.mark.parametrize(
    "name, options, pairs, gain",
    [("FrozenLake", {"is_slippery": False}, 44, 0.154635), ("CliffWalking", {}, 148, -1.000472)],
)
def test_without_chance_it_is_the_entropy_regularised_problem(name, options, pairs, gain, eta):
    env = make(name, **options)
    before = copy.deepcopy(env.unwrapped.P)
    world = from_gymnasium(env, eta)
    solution = solve(world)
    assert world.n_states == pairs and before == env.unwrapped.P
    assert world.names[world.start] == (env.reset(seed=0)[0], 0)
    assert eta == 1 or solution.gain == pytest.approx(gain, abs=1e-6)
    if (name, eta) != ("CliffWalking", 100):  # two cycles nearly tie, and the oracle crawls
        best, policy = soft_optimum(env, eta)
        reached = sorted({state for state, _ in world.names})
        assert solution.gain == pytest.approx(best, abs=1e-9)
        assert_allclose(world.action_probabilities(solution)[reached], policy[reached], atol=1e-6)


@pytest.mark.parametrize(
    "name, cause, bound, best",
    [
        ("FrozenLake", "of its 44 state-action pairs move at random", 0.3154, 0.0102),
        ("Taxi", r"\(an episode starts in any of 300 states\)", 2.474, 0.590),
    ],
)
def test_with_chance_the_gain_is_only_a_bound_and_a_warning_says_why(name, cause, bound, best):
    with pytest.warns(UserWarning, match=f"{cause}.*only an upper bound") as caught:
        world = from_gymnasium(make(name), eta=100)
    assert [warning.filename for warning in caught] == [__file__]
    digits = 5e-4 if name == "Taxi" else 5e-5
    assert solve(world).gain == pytest.approx(bound, abs=digits)
    assert soft_optimum(make(name), 100)[0] == pytest.approx(best, abs=digits)


def test_the_policy_crosses_the_real_lake_by_a_shortest_path():
    env = make("FrozenLake", is_slippery=False)
    world = from_gymnasium(env)
    solution = solve(world.replace(eta=100))
    policy = world.action_probabilities(solution)
    assert_allclose(policy.sum(axis=1), np.ones(16))
    assert_allclose(policy, world.replace(eta=100).action_probabilities(solution.v))
    state, _ = env.reset(seed=0)
    for _ in range(6):
        state, reward, ended, _, _ = env.step(policy[state].argmax())
    assert ended and reward == 1
    with pytest.raises(ValueError, match="other states"):
        from_gymnasium(make("CliffWalking")).action_probabilities(solution)


@pytest.fixture(scope="module")
def taxi():
    env = make("Taxi")
    with pytest.warns(UserWarning, match="upper bound"):
        world = from_gymnasium(env)
    labels = {}
    for state, action in world.names:
        row, column, passenger, destination = env.unwrapped.decode(state)
        at_a_stop = action >= 4 and (row, column) in env.unwrapped.locs
        labels[state, action] = -1 if at_a_stop else 4 * passenger + destination
    return {"flat": world, "decomposed": decompose(world, labels)}


def test_taxi_has_one_class(taxi):
    world, parts = taxi.values()
    assert (world.n_states, parts.n_subtasks, parts.n_classes) == (2400, 16, 1)
    whole, composed = solve(world), solve(parts)
    assert [whole.gain, composed.gain] == pytest.approx([TAXI_GAIN] * 2, abs=1e-10)
    assert_allclose(*map(world.action_probabilities, [whole, composed]), atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("form", ["flat", "decomposed"])
def test_the_default_learner_is_exact_on_taxi_within_ten_samples_a_state(taxi, form, seed):
    run = learn(taxi[form], 10 * 2400, seed=seed, progress=False)
    assert (run.method, run.unseen) == ("model", 0)
    assert run.gain == pytest.approx(TAXI_GAIN, abs=1e-10)
    assert_allclose(run.v, solve(taxi["flat"]).v, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_sweep_converges_on_taxi(taxi, seed):
    run = learn(taxi["decomposed"], 200_000, method="sweep", seed=seed, progress=False)
    assert run.gain == pytest.approx(TAXI_GAIN, abs=1e-6)
    assert_allclose(run.v, solve(taxi["flat"]).v, atol=1e-4)


def doubts(env):
    """Return what `from_gymnasium` says of playing, apart from its warning about chance."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        from_gymnasium(env)
    return "".join(str(w.message) for w in caught if "upper bound" not in str(w.message))


def lake(**options):
    return make("FrozenLake", **{"is_slippery": False} | options)


class Changed(gymnasium.Wrapper):
    """An environment that plays by ``step(inner environment, action)``."""

    def __init__(self, env, step):
        super().__init__(env)
        self.rule = step

    def step(self, action):
        return self.rule(self.env, action)


def edited(edit):
    return lambda env, action: (*edit(*(step := env.step(action))[:4]), step[4])


def twice(env, action):
    step = env.step(action)
    return step if step[2] else env.step(action)


class Toll(FrozenLakeEnv):
    def step(self, action):
        state, reward, *rest = super().step(action)
        return state, reward - (state == 14), *rest


class Surefooted(FrozenLakeEnv):
    """It never slips, which the table allows, but only one time in three."""

    def step(self, action):
        _, self.s, reward, ended = self.P[self.s][action][-1 if self.s in (5, 7, 11, 12, 15) else 1]
        return self.s, reward, ended, False, {}


class SameStart(gymnasium.Wrapper):
    def reset(self, **_):
        return self.env.reset(seed=0)


DIFFERENT = {
    "pays -1, where the table has 'moves to state 0 and pays 0'": lambda: Changed(
        lake(), edited(lambda s, r, ended, cut: (s, r - 1, ended, cut))
    ),
    "moves to state 8": lambda: Changed(lake(), twice),
    "ends the episode": lambda: Changed(lake(), edited(lambda s, r, e, c: (s, r, e or s == 9, c))),
    "cuts the episode": lambda: Changed(lake(), edited(lambda s, r, e, c: (s, r, e, s == 9))),
    "cuts the episode short": lambda: lake(max_episode_steps=20),
    "moves to state 14 and pays -1": lambda: Toll(is_slippery=False),
    "more often than with its probability of 0.333": Surefooted,
    "more often than with its probability of 0.00333": lambda: SameStart(make("Taxi")),
    "TaxiEnv": lambda: make("Taxi", fickle_passenger=True),
    "starts in state [1 0 0": lambda: gymnasium.wrappers.FlattenObservation(lake()),
    # Only the far end differs, where a walk on ice hardly ever comes.
    "ends the episode and pays 2": lambda: gymnasium.wrappers.TransformReward(
        make("FrozenLake", map_name="8x8"), lambda reward: 2 * reward
    ),
    "pays 19": lambda: gymnasium.wrappers.TransformReward(make("Taxi"), lambda r: min(r, 19)),
}


@pytest.mark.parametrize("cause", DIFFERENT)
def test_whatever_plays_otherwise_than_its_table_is_noticed(cause):
    assert "differs from its table" in (said := doubts(DIFFERENT[cause]())) and cause in said


@pytest.mark.parametrize(
    "name, options",
    [
        ("Taxi", {"is_rainy": True}),
        ("CliffWalking", {"is_slippery": True}),
        ("CliffWalking", {"render_mode": "human"}),
        ("FrozenLake", {"map_name": "8x8"}),
        ("FrozenLake", {"success_rate": 0.9, "reward_schedule": (1.1, -0.3, -0.01)}),
        ("FrozenLake", {"max_episode_steps": 500}),
        ("FrozenLake8x8", {"is_slippery": False}),
    ],
)
def test_gymnasiums_own_environments_raise_no_false_alarm(name, options):
    assert doubts(make(name, **options)) == ""


def test_nor_do_wrappers_that_change_nothing_but_the_rounding():
    env = gymnasium.wrappers.RecordEpisodeStatistics(lake(reward_schedule=(1.1, -0.3, -0.01)))
    assert doubts(gymnasium.wrappers.TransformReward(env, np.float32)) == ""


def test_the_environment_and_every_generator_are_left_as_they_were():
    def noisy(reward):  # a function is not copied, so this one is about the reader's own `env`
        return reward + 0 * (env.np_random.random() + random.random() + np.random.rand())  # noqa: NPY002

    env = gymnasium.wrappers.TransformReward(make("FrozenLake"), noisy)
    env.reset(seed=3)
    env.step(1)
    inner = env.env.step
    env.env.step = lambda action: inner(action)

    def state():
        generators = random.getstate(), np.random.get_state()  # noqa: NPY002
        return pickle.dumps([vars(env.unwrapped), env.env._elapsed_steps, generators])

    before, generator = state(), env.np_random
    assert doubts(env) == ""
    assert state() == before and env.np_random is generator


def test_an_environment_that_cannot_be_copied_or_played_is_said_to_be_unchecked():
    env = lake()
    env.unwrapped.lock = threading.Lock()
    assert "unchecked" in doubts(env) and "lock" in doubts(env)
    assert "unchecked" in doubts(Changed(lake(), lambda env, action: 1 / 0))


class Course:
    """Two states, numbered from `first`, with the names and the methods of older Gym."""

    def __init__(self, first=0, toll=0, isd=(1, 0)):
        self.isd, self.observation_space = isd, gymnasium.spaces.Discrete(2, start=first)
        self.first, self.toll = first, toll
        self.P = {
            first: {0: [(1, first, -1, False)], 1: [(1, first + 1, 0, False)]},
            first + 1: {0: [(1, first, 3, True)]},
        }

    def reset(self):
        self.place = self.first
        return self.place

    def step(self, action):
        _, self.place, reward, done = self.P[self.place][action][0]
        return self.place, reward - self.toll, done, {}


@pytest.mark.parametrize("first, isd", [(0, (1, 0)), (1, (1, 0)), (5, (1, 0)), (1, (0, 1, 0))])
def test_older_gym_and_states_that_are_numbered_from_anywhere(first, isd):
    world = from_gymnasium(Course(first, isd=isd))
    assert world.names == ((first, 0), (first, 1), (first + 1, 0))
    moves = np.array([[0.5, 0.5, 0], [0, 0, 1], [0.5, 0.5, 0]])
    root = np.linalg.eigvals(np.exp([[-1], [0], [3]]) * moves).real.max()
    assert (solution := solve(world)).gain == pytest.approx(np.log(root))
    assert world.action_probabilities(solution)[first + 1].tolist() == [1, 0]
    assert "pays -2" in doubts(Course(first, toll=1, isd=isd))


def test_a_name_is_made_into_an_environment_as_the_error_says():
    with pytest.raises(TypeError, match="such as") as refusal:
        from_gymnasium(make("CliffWalking").spec.id)
    assert from_gymnasium(eval(str(refusal.value).partition("such as")[2])).n_states == 148


def table(P):
    return SimpleNamespace(P=P, initial_state_distrib=[1, 0, 0])


def test_a_table_of_lists_with_unequal_actions_and_outcomes_that_cannot_happen():
    go, stay = [(0.5, 1, 0, False), (0.5, 1, 4, False), (0, 2, 9, False)], [(1, 1, -1, False)]
    world = from_gymnasium(table([[go], [stay, [(1, 2, 0, True)]]]))
    assert world.names == ((0, 0), (1, 0), (1, 1)) and world.rewards.tolist() == [2, -1, 0]
    assert world.P.toarray().tolist() == [[0, 0.5, 0.5], [0, 0.5, 0.5], [1, 0, 0]]
    policy = world.action_probabilities(np.log([1, 1, 3]))
    assert_allclose(policy, [[1, 0], [0.25, 0.75], [0.5, 0.5]])


@pytest.mark.parametrize(
    "env, message",
    [
        (Course(-1), r"Discrete\(2, start=-1\).* cannot be negative"),
        (make("Blackjack"), "BlackjackEnv has no transition table"),
        (SimpleNamespace(P={}), "no distribution `initial_state_distrib`"),
        (table({0: {0: [(1, 1, 0, False)]}}), "state 1 can be reached"),
        (table({0: {0: [(1, 7, 0, False)]}}), r"next state in P\[0\]\[0\].*got 7"),
        (table({0: {0: [(1, 0, 0)]}}), r"P\[0\]\[0\] must list"),
        (table({0: {0: [(0.5, 0, 0, False)]}}), r"row \(0, 0\) .* sums to 0.5"),
    ],
)
def test_refusals(env, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_gymnasium(env)
