"""N-room and Taxi against their published figures, and against a state-by-state construction."""

from itertools import permutations, product

import numpy as np
import pytest
from oracles import assert_certified, dense, from_successors

from halmdp import solve
from halmdp.domains import nroom, taxi

pytestmark = pytest.mark.filterwarnings("error")
MOVES = [(0, -1), (0, 1), (-1, 0), (1, 0)]


def diagonal(n):
    return [*((i, i) for i in range(n)), (0, n - 1), (n - 1, 0)]


# States (live), exits (live) and the gain. But for Example 1, the gains are the leading
# eigenvalues of the matrices in the authors' repository, guillermoim/halmdps.
PUBLISHED = {
    "example-1": (nroom((2, 2), 5, [(0, 1)], (1, 3), "corner"), 112, 101, 20, 9, -1.016376024365),
    "nroom-3x3": (nroom((3, 3), 5, diagonal(3), (2, 3)), 246, 230, 45, 29, -1.004234221641),
    "nroom-5x5": (nroom((5, 5), 3, diagonal(5), (1, 1)), 270, 232, 125, 87, -1.017439268917),
    "nroom-8x8": (nroom((8, 8), 5, diagonal(8), (2, 3)), 1696, 1610, 320, 234, -1.005782799846),
    "taxi-5": (taxi(5), 408, 404, 32, 28, -1.008294760746),
    "taxi-8": (taxi(8), 1032, 1028, 32, 28, -1.002674090941),
    "taxi-10": (taxi(10), 1608, 1604, 32, 28, -1.001580082154),
}


@pytest.mark.parametrize("method", ["auto", "bisection"])
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_counts_and_gains(name, method):
    world, *counts, gain = PUBLISHED[name]
    flat = world.flatten()
    for problem in world, flat:
        solution = solve(problem, method=method)
        live = solution.v > -np.inf
        assert [world.n_states, live.sum(), len(world.exits), live[world.exits].sum()] == counts
        assert solution.gain == pytest.approx(gain, abs=1e-11)
        assert_certified(flat, solution)


def naive_nroom(rooms, k, goals, goal_cell, restart, eta):
    cells = list(product(product(*map(range, rooms)), product(range(k), repeat=2)))
    ahead, dead = {}, []
    for room, (i, j) in cells:
        ahead[room, (i, j)] = here = [(room, (i, j))]
        if (i, j) == goal_cell:
            here.append(("goal", room))
        for di, dj in MOVES:
            if 0 <= i + di < k and 0 <= j + dj < k:
                here.append((room, (i + di, j + dj)))
            elif (j if di else i) == k // 2:
                here.append(((room[0] + di, room[1] + dj), ((i + di) % k, (j + dj) % k)))
    for room in goals:
        ahead["goal", room] = cells if restart == "uniform" else cells[:1]
    for room in product(*map(range, rooms)):
        dead += [("goal", room)] * (room not in goals)
        for di, dj in MOVES:
            beyond = room[0] + di, room[1] + dj
            if not (0 <= beyond[0] < rooms[0] and 0 <= beyond[1] < rooms[1]):
                dead.append((beyond, tuple({-1: k - 1, 0: k // 2, 1: 0}[d] for d in (di, dj))))
    rewards = dict.fromkeys(ahead, 0) | dict.fromkeys(cells, -1) | dict.fromkeys(dead, -np.inf)
    return from_successors(ahead | {state: [state] for state in dead}, rewards, eta), cells


def naive_taxi(k, eta):
    stops = list(product([0, k - 1], repeat=2))
    ahead = {}
    for destination, stop in product(stops, repeat=2):
        passenger = "taxi" if stop == destination else stop
        for cell in product(range(k), repeat=2):
            near = [(cell[0] + di, cell[1] + dj) for di, dj in [(0, 0), *MOVES]]
            here = [(c, passenger, destination) for c in near if min(c) >= 0 and max(c) < k]
            if cell in stops and passenger == "taxi":
                here.append(("goal", cell) if cell == destination else (cell, cell, destination))
            elif cell in stops:
                here.append((cell, "taxi", destination) if cell == passenger else ("dead", cell))
            ahead[cell, passenger, destination] = here
    ahead |= {("goal", c): [(c, *trip) for trip in permutations(stops, 2)] for c in stops}
    ahead |= {("dead", c): [("dead", c)] for c in stops}
    rewards = {name: {"goal": 0, "dead": -np.inf}.get(name[0], -1) for name in ahead}
    return from_successors(ahead, rewards, eta), list(ahead)


def assert_same(world, naive):
    flat = world.flatten()
    np.testing.assert_allclose(flat.P.toarray(), naive.P.toarray(), rtol=1e-13)
    assert np.array_equal(flat.rewards, naive.rewards) and world.n_classes == 1
    gain, z = dense(naive, reference=np.argmax(naive.rewards == 0))
    solution = solve(world)
    assert solution.gain == pytest.approx(gain, abs=1e-11)
    np.testing.assert_allclose(solution.z, z, atol=1e-9)


@pytest.mark.parametrize(
    "arguments",
    [
        ((2, 2), 5, [(0, 1)], (1, 3), "corner", 1.0),
        ((2, 3), 3, [(1, 2), (0, 0)], (0, 1), "uniform", 2.5),
        ((3, 1), 7, [(2, 0)], (6, 0), "uniform", 0.2),
        ((2, 4), 1, [(1, 1)], (0, 0), "uniform", 1.0),
        ((1, 1), 3, [(0, 0)], (1, 1), "corner", 1.0),
    ],
)
def test_nroom_state_by_state(arguments):
    world, (naive, cells) = nroom(*arguments), naive_nroom(*arguments)
    assert_same(world, naive)
    _, k, goals, goal_cell, *_ = arguments
    rows, columns = np.transpose([k * np.array(room) + cell for room, cell in cells])
    assert world.grid.states[rows, columns].tolist() == list(range(len(cells)))
    assert world.grid.goals[world.reference] == tuple(k * np.array(goals[0]) + goal_cell)
    assert world.start == world.grid.state(0, 0) == 0


@pytest.mark.parametrize("k, eta", [(2, 1.0), (3, 0.2), (5, 2.5)])
def test_taxi_state_by_state(k, eta):
    world, (naive, names) = taxi(k, eta), naive_taxi(k, eta)
    assert_same(world, naive)
    assert names[world.start] == ((0, 0), (0, k - 1), (k - 1, 0))
    for goal, cell in world.grid.goals.items():
        assert naive.P[world.grid.state(*cell), goal] > 0


@pytest.mark.parametrize(
    "domain, options, message",
    [
        (nroom, {"room_size": 4}, "odd"),
        (nroom, {"rooms": 3}, "pair"),
        (nroom, {"rooms": (0, 3)}, "at least 1"),
        (nroom, {"goals": []}, "at least one room"),
        (nroom, {"goals": [(1, 1), (1, 1)]}, "only once"),
        (nroom, {"goals": (1, 1)}, "pair"),
        (nroom, {"goals": [(3, 0)]}, "inside 3 by 3"),
        (nroom, {"goal_cell": (0, 5)}, "inside 5 by 5"),
        (nroom, {"restart": "corners"}, "did you mean 'corner'"),
        (nroom, {"eta": 0}, "eta"),
        (taxi, {"size": 1}, "at least 2"),
        (taxi, {"size": 2.5}, "whole number"),
        (nroom().grid.state, {"row": 15, "column": 0}, "row.*from 0 to 14"),
    ],
)
def test_refusals(domain, options, message):
    with pytest.raises(ValueError, match=message):
        domain(**options)


def test_a_prize_changes_only_what_the_goals_pay():
    plain, rich = (nroom((2, 2), goals=[(0, 1), (1, 0)], prize=x).flatten() for x in (0, 5))
    assert (plain.P != rich.P).nnz == 0
    assert np.flatnonzero(plain.rewards != rich.rewards).tolist() == list(rich.grid.goals)
    assert rich.rewards[rich.reference] == 5
    with pytest.raises(ValueError, match="prize must be finite"):
        nroom(prize=-np.inf)
