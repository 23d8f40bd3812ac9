"""The model learner against dense algebra, and its walk against the flat graph."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import (
    communicating_hierarchy,
    dense,
    errands,
    normalised,
    random_hierarchy,
    random_problem,
)
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

import halmdp
from halmdp.domains import nroom, taxi
from halmdp.exit_graph import ExitGraph
from halmdp.experiments import INSTANCES
from halmdp.learning import model
from halmdp.learning.walk import ANYWHERE, PATIENCE, CoveringWalk, Places, Search

quietly = pytest.mark.filterwarnings("ignore:.*never sampled")
ROOMS = nroom((2, 2), 3, goals=[(0, 1), (1, 0)])
WORLDS = {
    **{name: instance.build for name, instance in INSTANCES.items()},
    "long errands": lambda: errands(16, 12, 20),
    "rich errands": lambda: errands(4, 3, 100),
}


def samples_to_see_all(problem, seed=0):
    exits, rng = ExitGraph(problem.layout), np.random.default_rng(seed).spawn(2)[0]
    walk = CoveringWalk(exits, problem.layout.position(problem.start or 0), 10**9, rng)
    sources, first = np.unique(walk.part(0, 10 * problem.n_states), return_index=True)
    assert_array_equal(sources, np.flatnonzero(exits.live_sources))
    return first.max() + 1


@pytest.mark.parametrize("name", WORLDS)
def test_it_is_exact_within_a_few_samples_a_state_and_sooner_with_the_hierarchy(name):
    world = WORLDS[name]()
    flat, exact = world.flatten(), halmdp.solve(world)
    needs = [samples_to_see_all(form) for form in (world, flat)]
    assert max(needs) <= 3 * np.isfinite(exact.v).sum()
    assert needs[0] <= needs[1] / (1 if "errands" in name else 4)  # a ring must be walked whole
    for form, steps in zip((world, flat), needs, strict=True):
        run = halmdp.learn(form, steps)
        assert (run.method, run.unseen) == ("model", 0)
        assert run.gain == pytest.approx(exact.gain, abs=1e-10)
        assert_allclose(run.v, exact.v, atol=1e-8)
        with pytest.warns(UserWarning, match="1 of the .* never sampled.*draw more"):
            assert halmdp.learn(form, steps - 1).unseen == 1


@pytest.mark.parametrize(
    ("shape", "gain"), [((16, 12, 20), -0.9965426495), ((4, 3, 100), 4.3624786216)]
)
@pytest.mark.parametrize("method", ["auto", "sweep"])
def test_errands_do_not_make_a_learner_of_ours_diverge(shape, gain, method):
    for seed in range(10):
        run = halmdp.learn(errands(*shape), 30_000, method=method, seed=seed, checkpoints=1)
        assert run.gain == pytest.approx(gain, abs=1e-9)


def test_where_sweep_cannot_work_its_advice_does():
    corridor = nroom((1, 40), 3, goals=[(0, 0)], restart="corner", eta=30)
    with pytest.raises(halmdp.ConvergenceError, match='use method="model"'):
        halmdp.learn(corridor, 1e6, method="sweep")
    assert halmdp.learn(corridor, 100, method="model").residual < 1e-9


@pytest.mark.parametrize("first_exit", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_random_problems_in_any_partition(seed, first_exit):
    flat = random_problem(seed, first_exit)
    labels = np.random.default_rng(seed).integers(-1, 4, flat.n_states)
    gain, z = dense(flat)
    for form in flat, halmdp.decompose(flat, labels), halmdp.decompose(flat, 0 * labels):
        run = halmdp.learn(form, 10 * flat.n_states, seed=seed)
        assert run.gain == pytest.approx(gain, abs=1e-10)
        assert_allclose(run.z, z, rtol=1e-8)


def walkable():
    yield from (
        ROOMS,
        ROOMS.flatten(),
        taxi(3),
        errands(3, 4, 5),
        nroom((1, 6), 3, restart="corner"),
    )
    for seed in range(10):
        labels = np.random.default_rng(seed).integers(-1, 3, 12)
        yield halmdp.decompose(random_problem(seed, seed % 2), labels)


@pytest.mark.parametrize("problem", list(walkable()), ids=repr)
def test_the_samples_lie_on_a_possible_path_through_live_states(problem):
    layout, n = problem.layout, problem.n_states
    P = problem.flatten().P if isinstance(problem, halmdp.Hierarchy) else problem.P
    live, positions = np.isfinite(halmdp.solve(problem).v), layout.position(np.arange(n))
    moves = (P[:, :n].toarray() > 0) | (P[:, n:] @ live[n:] > 0)[:, None]
    subtask, row = layout.places(positions).T
    source = np.where(subtask >= 0, row, row - layout.n_exits + layout.n_rows)
    start = problem.start or 0
    walk = CoveringWalk(ExitGraph(layout), positions[start], 10**9, np.random.default_rng(0))
    could_be = np.arange(n) == start
    for sampled in walk.part(0, 1000):
        could_be &= live[:n] & (source == sampled)
        assert could_be.any()
        could_be = could_be @ moves
    assert walk.loop is not None


def test_with_noise_the_error_falls_as_a_root_and_has_no_bias():
    gain = dense(ROOMS.flatten(), ROOMS.reference)[0]
    runs = [halmdp.learn(ROOMS, 100_000, seed=s, noise=0.5, checkpoints=[1000]) for s in range(40)]
    errors = np.array([run.history.gain - gain for run in runs])
    early, late = np.sqrt((errors**2).mean(axis=0))
    assert 7 < early / late < 15
    assert abs(errors[:, 1].mean()) < 3 * late / np.sqrt(len(runs))


@quietly
def test_a_reward_is_known_only_once_it_is_sampled():
    far = nroom((1, 9), 3, goals=[(0, 8)])
    richer = far.replace(hubs=halmdp.Block(far.hubs.P, far.hubs.rewards + 3))
    assert_array_equal(halmdp.learn(far, 20).v, halmdp.learn(richer, 20).v)
    assert halmdp.learn(richer, 60).gain > halmdp.learn(far, 60).gain + 1e-3


@quietly
def test_a_history_holds_what_shorter_runs_would_return():
    marks = [0, 3, 40, 33_000, 70_001]
    history = halmdp.learn(ROOMS, marks[-1], noise=0.1, checkpoints=marks).history
    history = pickle.loads(pickle.dumps(history))
    for i, steps in enumerate(marks[1:], start=1):
        run = halmdp.learn(ROOMS, steps, noise=0.1)
        assert history.gain[i] == run.gain
        assert_array_equal(history.v[i], run.v)
    assert_allclose(history.exit_z, history.z[:, ROOMS.exits], atol=1e-10)
    assert_allclose(history.base[0][-1], halmdp.base_values(ROOMS, run.gain)[0], atol=0.02)


def test_it_solves_only_what_is_asked_for_and_has_changed(monkeypatch):
    calls = []
    monkeypatch.setattr(model, "solve", lambda p, **k: calls.append(p) or halmdp.solve(p, **k))
    run = halmdp.learn(ROOMS, 100_000, checkpoints=200)
    assert len(calls) == 1
    assert len(run.history.gain) > 100 and 1 < len(calls) < 5


def test_states_that_cannot_be_reached_or_returned_to_are_reported():
    funnel = halmdp.ALMDP([[0, 0, 1], [0, 0, 1], [0, 0, 1]], [-1, -2, 0])
    with pytest.warns(UserWarning, match="cannot be reached"):
        assert halmdp.learn(funnel, 100).unseen == 1
    slide = halmdp.ALMDP([[0, 1], [0, 1]], [-1, 0])
    assert_allclose(halmdp.learn(slide, 100).v, [0, 1])
    with pytest.warns(UserWarning, match="cannot return to 1"):
        halmdp.learn(slide, 100, noise=0.1)


def test_a_transient_copy_of_a_subtask_is_left_for_the_recurrent_one():
    world = halmdp.Hierarchy([([[0, 1]], [-2])], [0, 0, 0], [[1], [2], [2]])
    assert halmdp.learn(world, 50).gain == pytest.approx(-2)


def test_believed_rewards_without_a_solution_are_an_error_that_more_samples_cure():
    edge, failures = halmdp.LMDP(normalised([[99, 1]]), [0], [0]), 0
    for seed in range(6):
        try:
            halmdp.learn(edge, 3, noise=1, seed=seed)
        except halmdp.ConvergenceError as error:
            assert "without a solution" in str(error) and "more samples" in str(error)
            failures += 1
        assert np.isfinite(halmdp.learn(edge, 300_000, noise=1, seed=seed).v).all()
    assert failures


def test_it_has_no_step_sizes():
    with pytest.raises(ValueError, match="rates is an option of"):
        halmdp.learn(ROOMS, 10, method="model", rates={"gain": 0.1})


def with_dead_states(seed):
    world, rng = random_hierarchy(seed), np.random.default_rng(seed)
    classes = [(P, np.where(rng.random(len(r)) < 0.15, -np.inf, r)) for P, r in world.classes]
    return world.replace(classes=classes)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_odd_hierarchies_are_exact_whenever_nothing_is_unseen():
    exact = 0
    for seed in range(60):
        world = with_dead_states(seed)
        try:
            truth = halmdp.solve(world)
        except ValueError:
            continue
        for form in world, world.flatten():
            run = halmdp.learn(form, 1000, seed=seed)
            if not run.unseen:
                assert_allclose(run.v, truth.v, atol=1e-8, err_msg=str(seed))
                exact += 1
    assert exact > 60


def test_an_episode_of_one_step_is_repeated():
    run = halmdp.learn(halmdp.LMDP([[0, 1]], [-1], [0]), 10_000, noise=0.1)
    assert run.v[0] == pytest.approx(-1, abs=0.005)


def test_a_guess_at_an_unreachable_state_does_not_set_the_gain():
    problem = halmdp.ALMDP([[0.5, 0.5, 0], [1, 0, 0], [0.1, 0, 0.9]], [-5, 5, -9])
    with pytest.warns(UserWarning, match="cannot be reached"):
        assert halmdp.learn(problem).gain == pytest.approx(dense(problem)[0])


def test_sweep_warns_while_it_keeps_relapsing():
    with pytest.warns(UserWarning, match="have not settled"):
        halmdp.learn(nroom(eta=150), 20_000, method="sweep")


def test_a_leaf_is_not_left_for_later():
    n = 100  # state 0 leads to n states, each with a leaf, and all lead back
    A = np.zeros((2 * n + 1, 2 * n + 1))
    A[0, 1 : n + 1] = A[1:, 0] = A[1 + np.arange(n), 1 + n + np.arange(n)] = 1
    assert samples_to_see_all(halmdp.ALMDP(normalised(A), np.zeros(2 * n + 1))) == 3 * n


def test_a_state_that_was_passed_by_is_named():
    problem = halmdp.ALMDP(
        normalised([[0, 1, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 1, 0]]), [0] * 4
    )
    problem.names = tuple("abcd")
    with pytest.warns(UserWarning, match="state 'b' was passed by, and cannot be reached again"):
        halmdp.learn(problem, 100)


def tree(children, depth):
    """Each state leads to its children, and each leaf to the root."""
    n = sum(children**level for level in range(depth + 1))
    below, leaves = np.arange(1, n), np.arange(n - children**depth, n)
    edges = np.append((below - 1) // children, leaves), np.append(below, 0 * leaves)
    return halmdp.ALMDP(normalised(sparse.coo_array((np.ones(len(edges[0])), edges))), np.zeros(n))


@pytest.mark.parametrize(("children", "depth"), [(2, 11), (3, 7), (50, 2), (5000, 1)])
def test_a_tree_takes_one_descent_per_leaf_and_a_few_moves_of_search_per_sample(
    children, depth, monkeypatch
):
    tried, claim = [], Search.claim
    monkeypatch.setattr(Search, "claim", lambda *a: (claim(*a), tried.append(a[0]._tried))[0])
    needed = samples_to_see_all(tree(children, depth))
    assert needed == (depth + 1) * children**depth
    assert sum(tried) < PATIENCE + 15 * needed


@pytest.mark.parametrize("patience", [PATIENCE, -1e9])
def test_each_way_is_a_shortest_one_in_the_flat_problem_or_all_but(patience, monkeypatch):
    detours = []
    monkeypatch.setattr("halmdp.learning.walk.PATIENCE", patience)
    for seed in range(40):
        world = communicating_hierarchy(seed, mixed=seed % 2)
        if seed % 4 > 1:  # a restart into one subtask, which must then be crossed
            within = [np.eye(len(p))[0] for p in world.restart.within]
            world = world.replace(restart=halmdp.Restart(np.eye(5)[seed % 5], within))
        layout, rng = world.layout, np.random.default_rng(seed)
        distance = shortest_path(world.flatten().P, unweighted=True)
        subtask, row = layout.places(layout.position(np.arange(world.n_states))).T
        source = np.where(subtask >= 0, row, row - layout.n_exits + layout.n_rows)
        places = Places(ExitGraph(layout), 0)
        wanted = places.sources & (rng.random(len(places.sources)) < 0.3)
        wanted[0] = False
        search, place = Search(places, wanted, ANYWHERE), places.start
        for _ in range(wanted.sum()):
            way = search.claim(place, rng.random())
            states = [places.state(p) for p in [place, *way] if p[1] < places.n_sources]
            assert (distance[states[:-1], states[1:]] <= 1).all()
            nearest = distance[states[0], wanted[source]].min()
            assert bool(way) == (nearest < np.inf)
            if way:
                detours.append(len(states) - 1 - nearest)
                place, wanted[way[-1][1]] = way[-1], False
    assert max(detours) <= 1 and np.mean(detours) < 0.02  # ties between jumps can cost a sample


def test_of_two_equally_long_ways_the_walk_takes_the_one_through_a_restart():
    # From the fork, a restart leads by state 0 to `left`, and a move by `middle` to `right`.
    fork, left, middle, right, restart = range(1, 6)
    moves = np.zeros((5, 6))
    moves[fork, [middle, restart]] = 0.5
    moves[middle, right] = moves[[left, right], fork] = 1
    hubs, within = halmdp.Block(moves[1:], np.zeros(4)), halmdp.Restart([1], [[1]])
    world = halmdp.Hierarchy(
        [halmdp.Block([[0, 1]], [0])], [0], [[left]], hubs=hubs, restart=within
    )
    places = Places(ExitGraph(world.layout), fork)
    wanted = np.isin(np.arange(len(places.sources)), [left, right])
    for turn in 0.0, 0.5:
        way = Search(places, wanted, ANYWHERE).claim(places.start, turn)
        assert [places.state(place) for place in way if place[1] < places.n_sources] == [0, left]
