"""The first guess for large problems saves factorisations, and can do no harm."""

import numpy as np
import pytest
from oracles import assert_certified, dense, line, normalised, ring, square
from scipy import sparse

from halmdp import ALMDP, Hierarchy, TooLargeError, solve
from halmdp._support import linear
from halmdp.domains import nroom, taxi

pytestmark = pytest.mark.filterwarnings("error")


def with_wells(A, places, eta=1.0):
    return ALMDP(normalised(A), np.isin(np.arange(A.shape[0]), places) - 1.0, eta)


@pytest.mark.parametrize("world", [nroom((5, 5), 11), nroom((20, 20), 3), taxi(20)], ids=repr)
def test_one_factorisation_is_enough(world, monkeypatch):
    exact, splu, calls = solve(world), linear.splu, []
    monkeypatch.setattr(linear, "splu", lambda *a, **k: calls.append(1) or splu(*a, **k))
    solution = solve(world.flatten())
    assert len(calls) == 1
    assert_certified(world.flatten(), solution)
    np.testing.assert_allclose(solution.v, exact.v, atol=1e-9)


@pytest.mark.parametrize(
    "problem",
    [
        with_wells(square(50), [0, 2499], eta=30),
        with_wells(square(50), [7], eta=1e-3),
        with_wells(ring(2501), [0]),
        with_wells(line(2500, stay=0), [5, 900]),
        ALMDP(normalised(square(50)), np.random.default_rng(0).normal(size=2500)),
    ],
    ids=["twins", "warm", "cycle", "periodic", "rough"],
)
def test_where_the_guess_is_poor_newton_takes_over(problem):
    assert_certified(problem, solve(problem))


@pytest.fixture
def exit_factorisations(monkeypatch):
    """The sizes of the matrices factored that are too large to be a room."""
    splu, sizes = linear.splu, []

    def counted(matrix, **options):
        sizes.extend(n for n in matrix.shape[:1] if n > 1000)
        return splu(matrix, **options)

    monkeypatch.setattr(linear, "splu", counted)
    return sizes


@pytest.mark.parametrize("options", [{}, {"eta": 0.1}, {"restart": "corner"}], ids=str)
def test_two_factorisations_of_the_exits_are_enough(options, exit_factorisations):
    world = nroom((24, 24), 5, **options)
    solution = solve(world)
    assert solution.method == "hierarchical" and len(exit_factorisations) == 2
    assert_certified(world.flatten(), solution)


def test_with_nothing_to_gain_the_exits_are_not_factored(exit_factorisations):
    room, n = nroom(room_size=9).classes[0], 700
    solution = solve(Hierarchy([room], [0] * n, np.random.default_rng(0).choice(81 * n, (n, 5))))
    assert solution.gain == pytest.approx(-1, abs=1e-12) and not exit_factorisations


@pytest.mark.parametrize("options", [{"eta": 1e3}, {"prize": 30}, {"prize": 1e3}], ids=str)
@pytest.mark.parametrize("rooms", [(24, 24), (1, 1200)])
def test_where_z_leaves_float64_at_the_exits_newton_takes_over(rooms, options):
    world = nroom(rooms, 5, restart="corner", **options)
    solution = solve(world)
    assert solution.method == "hierarchical"
    assert_certified(world.flatten(), solution)


def test_odd_hierarchies_lose_nothing_by_the_guess(odd_world, monkeypatch):
    world = odd_world
    plain, (gain, z) = solve(world), dense(world.flatten())
    monkeypatch.setattr("halmdp.solvers.shortcut.LARGE", 3)
    solution = solve(world)
    assert solution.method == plain.method and solution.gain == pytest.approx(gain, abs=1e-10)
    np.testing.assert_allclose(solution.z, z, rtol=1e-8)


@pytest.mark.parametrize(
    "failure",
    [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf"), SystemError("gstrf was called")],
    ids=repr,
)
def test_superlu_running_out_of_memory_is_explained(failure, monkeypatch):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(linear, "splu", fail)
    with pytest.raises(TooLargeError, match="factors of a matrix of 9 rows.*70 million"):
        solve(with_wells(square(3), [0]))


def test_a_state_that_all_lead_to_does_not_fill_in_the_factors(monkeypatch):
    n, splu, sizes = 4000, linear.splu, []
    reset = sparse.coo_array((np.ones(n), (np.arange(n), np.zeros(n, int))), shape=(n, n))
    problem = ALMDP(normalised(line(n, stay=0) + reset), np.random.default_rng(0).normal(size=n))

    def counted(*arguments, **options):
        sizes.append((factors := splu(*arguments, **options)).nnz)
        return factors

    monkeypatch.setattr(linear, "splu", counted)
    assert_certified(problem, solve(problem))
    assert max(sizes) < 20 * n
