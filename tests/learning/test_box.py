"""Algorithm 2 with `bound=`: what it reaches, picks, warns of and refuses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import communicating_hierarchy, dense

import halmdp
from halmdp.domains import nroom
from halmdp.learning.api import feed
from halmdp.learning.methods import prepare

pytestmark = pytest.mark.filterwarnings("error")
ROOMS = nroom((2, 2), 3, goals=[(0, 1)])


def boxed(world, steps, **options):
    return halmdp.learn(world, steps, method="hierarchical", **options)


@pytest.mark.parametrize("explore", [False, "passive"])
@pytest.mark.parametrize("world", [ROOMS, *(communicating_hierarchy(s, True) for s in range(4))])
def test_it_converges_from_a_corner_of_the_box(world, explore):
    gain, z = dense(world.flatten(), halmdp.solve(world).reference)
    run = boxed(world, 5e5, bound=6, explore=explore, initial_base=np.exp(6), initial_gain=-5)
    assert run.explore == explore
    assert_allclose([run.gain, *run.z], [gain, *z], atol=1e-6)


def test_nothing_overflows_in_the_widest_box():
    learner = prepare(
        ROOMS, 1e6, method="hierarchical", bound=300, explore="passive", initial_gain=-900
    )
    history = feed(learner).history
    assert np.log(history.base[0]).max() == pytest.approx(300)
    assert np.isfinite(history.v[:, :37]).all()


@pytest.mark.parametrize("noise", [0, 0.5])
def test_its_defaults_meet_the_hypotheses(noise):
    learner = prepare(ROOMS, 10, method="hierarchical", bound=3, noise=noise)
    base, gain, exits = learner.rates
    assert 0.5 < base.power == exits.power < gain.power <= 1
    assert all(rate.factor == 1 and 0 < rate.start <= 1 for rate in learner.rates)
    run = boxed(ROOMS, 2e4, bound=5, noise=noise)
    assert not run.history.offset.any()
    same = boxed(ROOMS, 2e4, bound=5, noise=noise, base_update="log", pin=[ROOMS.reference])
    assert_array_equal(run.v, same.v)


def test_a_reference_inside_a_subtask_is_kept_while_an_exit_is_pinned():
    run = boxed(ROOMS, 1e5, bound=5, reference=0)
    assert_allclose(run.z, dense(ROOMS.flatten(), 0)[1], atol=1e-8)


def test_a_base_value_that_does_not_count_is_left_alone():
    row = nroom((1, 3), 3)  # no room has a live door at its top or bottom
    base = boxed(row, 1e5, bound=4).history.base[0][-1]
    assert (base[:, 3:] == 1).all() and (base[:, :3] < 1).all()


@pytest.mark.parametrize("noise", [0, 0.5])
def test_too_small_a_box_is_reported(noise):
    with pytest.warns(UserWarning, match="bound=1 may be too small"):
        boxed(ROOMS, 1e5, bound=1, noise=noise)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"bound": x}, "bound must be") for x in (0, -1, np.nan, np.inf, "3", True, 301)),
        ({"base_update": "sampled"}, "bound needs base_update"),
        ({"exit_update": "linear"}, "bound needs base_update"),
        ({"pin": []}, "needs a pin"),
        ({"pin": {ROOMS.reference: 4}}, "outside bound=3"),
        ({"initial_base": 1e-2}, "outside bound=3"),
        *(({"explore": x}, "explore must be") for x in ("pasive", ["passive"], 2)),
        ({"method": "sweep"}, "option of method 'hierarchical'"),
        ({"method": "sweep", "bound": None, "explore": "passive"}, "needs method='hierarchical'"),
        (
            {"problem": halmdp.Hierarchy([([[0, 1]], [0])], [0], [[1]], terminal_rewards=[0])},
            "first-exit",
        ),
    ],
)
def test_what_the_box_cannot_work_with_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        halmdp.learn(**{"problem": ROOMS, "method": "hierarchical", "bound": 3} | options)
