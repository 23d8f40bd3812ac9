"""A changed problem is the one that its constructor would build, and the old one is as it was."""

import inspect
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import dense, random_problem

from halmdp import ALMDP, LMDP, Block, Hierarchy, Restart, decompose, learn, solve
from halmdp.domains import nroom, parse_map, taxi

pytestmark = pytest.mark.filterwarnings("error")
HALL = ["S..#...", ".......", "...#..G"]


def by_hand(first_exit, order=(3, 0, 5, 1, 2, 4)):
    pair = Block([[0.5, 0.5, 0, 0], [0.2, 0, 0.3, 0.5]], [-1, -2])
    hub = [0, 0.2, 0, 0, 0, 0, 0.3, 0.5] if first_exit else [0, 0.2, 0, 0, 0, 0, 0.8]
    return Hierarchy(
        [pair, Block([[0.4, 0.6]], [-3])],
        [0, 1, 0],
        [[2, 5], [3, -1], [0, 0]],
        hubs=Block([hub], [-0.5]),
        restart=Restart([0.5, 0.5, 0], [[0.25, 0.75], [1]]),
        terminal_rewards=[2] if first_exit else None,
        order=order,
    )


def tiled():
    hall = parse_map(HALL)
    return decompose(hall, hall.tiles(2))


HIERARCHIES = {
    "ordered": lambda: by_hand(False),
    "ordered first-exit": lambda: by_hand(True),
    "rooms": lambda: nroom((1, 2), 3, goals=[(0, 1), (0, 0)]),
    "taxi": lambda: taxi(2),
    "tiled map": tiled,
}
PROBLEMS = {
    "average": lambda: random_problem(0, False),
    "first-exit": lambda: random_problem(0, True),
    "map": lambda: parse_map(HALL),
    **HIERARCHIES,
}
each_problem = pytest.mark.parametrize("build", PROBLEMS.values(), ids=list(PROBLEMS))
each_hierarchy = pytest.mark.parametrize("build", HIERARCHIES.values(), ids=list(HIERARCHIES))


def flat(problem):
    return problem.flatten() if isinstance(problem, Hierarchy) else problem


def assert_same(one, other):
    assert_allclose(flat(one).P.toarray(), flat(other).P.toarray(), atol=1e-15)
    assert_array_equal(flat(one).rewards, flat(other).rewards)
    assert one.eta == other.eta


@each_problem
def test_new_rewards_and_eta_give_the_answer_of_a_new_problem(build):
    problem = build()
    old, rewards = flat(problem), 2 * flat(problem).rewards - 0.25
    changed = problem.replace(rewards=rewards, eta=0.5)
    if problem.n_terminals:
        changed = changed.replace(terminal_rewards=old.terminal_rewards + 1)
        fresh = LMDP(old.P, rewards, old.terminal_rewards + 1, 0.5)
    else:
        fresh = ALMDP(old.P, rewards, 0.5)
    solution = solve(changed)
    assert_allclose(solution.z, dense(fresh, solution.reference)[1], atol=1e-12)
    assert type(changed) is type(problem) and changed.grid is problem.grid
    assert (changed.start, changed.reference) == (problem.start, problem.reference)
    assert_same(problem, build())
    assert rewards.flags.writeable and pickle.loads(pickle.dumps(changed)).eta == 0.5


@each_hierarchy
def test_each_attribute_can_be_handed_back(build):
    problem = build()
    names = list(inspect.signature(Hierarchy).parameters)
    for some in [[], names, *([name] for name in names)]:
        again = problem.replace(**{name: getattr(problem, name) for name in some})
        assert_same(again, problem)
        assert again.grid is problem.grid


@each_hierarchy
def test_hubs_are_rows_of_the_flat_problem(build):
    problem = build()
    hubs, whole = problem.hubs, problem.flatten()
    order = np.arange(problem.n_states) if problem.order is None else problem.order
    states, rows = order[-problem.n_hubs :], hubs.P.toarray()
    if problem.restart:
        rows, chance = rows[:, :-1], rows[:, -1]
        for subtask, p in enumerate(problem.restart.subtasks):
            within = problem.restart.within[problem.subtask_class[subtask]]
            rows[:, problem.states_of(subtask)] += np.outer(chance, p * within)
    assert_allclose(rows, whole.P[states].toarray())
    assert_array_equal(hubs.rewards, whole.rewards[states])


def test_what_was_not_given_is_none():
    ring = Hierarchy([Block([[0.5, 0.5]], [0])], [0, 0], [[1], [0]])
    assert [ring.hubs, ring.restart, ring.terminal_rewards, ring.order] == [None] * 4
    assert ring.replace(rewards=[3, 3]).flatten().rewards.tolist() == [3, 3]
    only_hubs = decompose(random_problem(0, False), [-1] * 12)
    assert_same(only_hubs.replace(eta=2), random_problem(0, False, eta=2))


def test_new_hubs_and_terminals_name_states_whatever_the_order():
    problem = by_hand(False)
    terminals = problem.terminals.copy()
    terminals[1, 0] = 2
    P = problem.replace(hubs=Block([[0, 1, 0, 0, 0, 0]], [7]), restart=None, terminals=terminals)
    expected = problem.flatten().P.toarray()
    expected[4], expected[5] = [0, 1, 0, 0, 0, 0], [0, 0, 0.6, 0, 0, 0.4]
    assert_allclose(P.flatten().P.toarray(), expected)
    assert P.flatten().rewards[4] == 7


def test_another_order_renumbers_unless_something_rests_on_the_numbers():
    assert_same(by_hand(True).replace(order=None), by_hand(True, None))
    assert_same(by_hand(False, None).replace(order=by_hand(False).order), by_hand(False))
    with pytest.raises(ValueError, match="renumber"):
        tiled().replace(order=None)


@each_problem
def test_bad_changes_are_refused(build):
    problem = build()
    n = problem.n_states
    for change, message in [
        ({"reward": np.zeros(n)}, "did you mean 'rewards'"),
        ({"rewards": np.zeros(n + 1)}, "must have shape"),
        ({"rewards": np.full(n, np.nan)}, "nan at state 0"),
        ({"eta": 0}, "eta must be positive"),
        ({"grid": None}, "each argument of replace"),
    ]:
        with pytest.raises(ValueError, match=message):
            problem.replace(**change)
    assert_same(problem, build())


def test_changes_that_do_not_fit_the_problem():
    with pytest.raises(ValueError, match="number of states"):
        parse_map(HALL).replace(P=[[1]], rewards=[0])
    with pytest.raises(ValueError, match="number of states"):
        LMDP([[0, 1]], [0], [0]).replace(P=[[0, 0.5, 0.5]], terminal_rewards=[0, 0])
    problem = by_hand(False)
    for change, message in [
        ({"rewards": np.arange(6)}, "states 3 and 1 share a local state.*decompose"),
        ({"rewards": np.zeros(6), "hubs": problem.hubs}, "not both"),
        ({"restart": None}, r"must have shape \(1, 6\)"),
        ({"hubs": Block([[1, 0]], [0])}, r"must have shape \(1, 7\)"),
        ({"terminals": [[9, 0], [0, -1], [0, 0]]}, "got 9"),
        ({"hubs": problem.hubs.P}, "must be a Block"),
        ({"classes": problem.classes[0]}, "list of Blocks"),
        ({"restart": np.ones(5) / 5}, "must be a Restart"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            problem.replace(**change)


def test_no_array_of_a_problem_can_be_written_to():
    parts, whole = by_hand(True), random_problem(0, True)
    arrays = [whole.P.data, whole.rewards, whole.terminal_rewards, parts.terminal_rewards]
    arrays += [parts.subtask_class, parts.order, parts.terminals, parts.exits]
    arrays += [parts.restart.subtasks, *parts.restart.within]
    for block in *parts.classes, parts.hubs:
        arrays += [block.P.data, block.rewards]
    assert not any(array.flags.writeable for array in arrays)
    for column in whole.P.indices[0], np.flatnonzero(whole.P.toarray()[0] == 0)[0]:
        with pytest.raises(ValueError, match="read-only"), warnings.catch_warnings(action="ignore"):
            whole.P[0, column] = 0.5
    assert_same(whole, random_problem(0, True))


@each_problem
def test_assignment_is_checked_and_takes_effect(build):
    problem, rewards = build(), flat(build()).rewards - 1
    problem.rewards, problem.eta = rewards.tolist(), 2
    assert_allclose(solve(problem).v, solve(build().replace(rewards=rewards, eta=2)).v)
    for name, value in ("eta", -1), ("rewards", [0]), ("start", -1), ("reference", 10**6):
        with pytest.raises(ValueError, match=name):
            setattr(problem, name, value)


def test_assigning_a_part_of_a_hierarchy_reaches_both_of_its_forms():
    problem = by_hand(True)
    problem.terminal_rewards = [9]
    assert solve(problem).v[-1] == 9
    assert_allclose(solve(problem).z, dense(problem.flatten())[1])


def forms(world):
    labels = world.labels
    return [world, world.flatten(), decompose(world, np.where(labels < 0, -1, 9 - labels))]


def test_the_star_follows_a_goal_to_another_room():
    world, wanted = nroom((2, 2), 3, goals=[(0, 0)]), nroom((2, 2), 3, goals=[(1, 1)])
    goal = world.reference
    for form in forms(world):
        if isinstance(form, Hierarchy):
            dead, terminals = world.terminals[3, 0], form.terminals
            swapped = np.select([terminals == goal, terminals == dead], [dead, goal], terminals)
            moved = form.replace(terminals=swapped)
        else:
            moved = form.replace(P=wanted.flatten().P)
        assert moved.grid.goals == wanted.grid.goals != form.grid.goals
        assert_allclose(solve(moved).v[: goal + 1], solve(wanted).v[: goal + 1], atol=1e-10)


def test_a_goal_that_dies_loses_its_star_and_one_that_comes_alive_gets_one():
    world = nroom((2, 2), 3, goals=[(0, 0)])
    old, new = world.reference, int(world.terminals[3, 0])
    P, rewards = world.hubs.P.toarray(), np.full(world.n_hubs, -np.inf)
    P[new - old], rewards[new - old] = P[0], 0
    moved, wanted = world.replace(hubs=Block(P, rewards)), nroom((2, 2), 3, goals=[(1, 1)])
    assert (moved.grid.goals, moved.reference) == ({new: wanted.grid.goals[old]}, new)
    assert_allclose(solve(moved).v[:old], solve(wanted).v[:old], atol=1e-10)
    assert learn(moved, 500, method="model").value(new) == 0


def test_goals_inside_subtasks_keep_their_stars():
    world = nroom((1, 2), 3)
    parts = decompose(world, np.zeros(world.n_states, int))
    assert parts.replace(eta=2).grid is world.grid


def test_the_star_of_a_map_follows_its_reward():
    hall, wanted = parse_map(HALL), parse_map(["S..#..G", ".......", "...#..."])
    for moved in (
        hall.replace(rewards=wanted.rewards),
        hall.replace(P=wanted.P, rewards=wanted.rewards),
    ):
        assert (moved.grid.goals, moved.goals) == (wanted.grid.goals, wanted.goals)
        assert moved.reference == wanted.reference != hall.reference
    assert_array_equal(moved.tiles(2), wanted.tiles(2))
    bare = hall.replace(rewards=np.full(hall.n_states, -1))
    assert bare.goals == () and bare.tiles(2).min() == 0
    noisy = hall.rewards + np.random.default_rng(0).normal(0, 0.1, hall.n_states)
    assert hall.replace(rewards=noisy).grid is hall.grid


def test_stars_move_only_to_as_few_cells_as_had_them():
    hall = parse_map(["S.....", "G....G"])
    first, second = hall.goals

    def stars(prizes):
        return hall.replace(rewards=[prizes.get(s, -1) for s in range(hall.n_states)]).goals

    assert stars({second: 0, 1: 0}) == (second, 1)
    assert stars({first: 0, second: 0, 1: 5}) == (first, second)
    assert stars({second: 0, 1: 0, 2: 0}) == (second,)
    assert stars({first: -np.inf, second: 0, 1: -3}) == (second,)


@pytest.mark.parametrize("rows", [HALL, ["SGG"], ["G.G"]])
def test_a_change_of_rewards_and_its_reverse_cancel(rows):
    world, rng = parse_map(rows), np.random.default_rng(0)
    n = world.n_states
    for form in world, decompose(world, [-1] * n):
        for other in np.full(n, -1), world.rewards[::-1], rng.normal(size=n), np.full(n, -np.inf):
            back = form.replace(rewards=other).replace(rewards=world.rewards)
            assert (back.grid.goals, back.reference) == (world.grid.goals, world.reference)
