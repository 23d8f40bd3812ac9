import json
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt
from matplotlib.collections import PathCollection
from matplotlib.patches import FancyArrowPatch
from matplotlib.quiver import Quiver

import halmdp
from halmdp import plotting
from halmdp.plotting import display, moving
from halmdp.plotting.diagram import diagram
from halmdp.plotting.figures import LEARNER_COLOURS


@pytest.fixture(autouse=True)
def off_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_values_land_on_their_cells_and_arrows_point_to_the_goal():
    corridor = halmdp.domains.nroom((1, 3), 3, goals=[(0, 2)], restart="corner", eta=5)
    solution = halmdp.solve(corridor)
    ax = plotting.grid(corridor, solution.v, policy=solution.policy)
    assert ax.images[0].get_array()[1, 4] == solution.v[13]  # the centre of the second room
    (arrows,) = ax.findobj(Quiver)
    on_the_way = (arrows.Y == 1) & (arrows.X < 7)
    assert (arrows.U[on_the_way] > 0).all()


def test_a_long_thin_map_has_arrows_on_a_share_of_its_cells():
    corridor = halmdp.domains.parse_map("S" + "." * 118 + "G", eta=5)
    solution = halmdp.solve(corridor)
    (arrows,) = plotting.grid(corridor, solution.v, policy=solution.policy).findobj(Quiver)
    assert arrows.X.tolist() == list(range(1, 120, 3)) and arrows.U[-1] > 0


def crosses(world):
    ax = plotting.grid(world, np.zeros(world.n_states))
    return {tuple(xy) for marks in ax.findobj(PathCollection) for xy in marks.get_offsets()}


def test_a_cross_marks_each_way_to_a_dead_state():
    rooms = halmdp.domains.nroom((1, 2), 5, goals=[(0, 1)], goal_cell=(1, 3))
    doors = {(-0.5, 2), (9.5, 2), (2, -0.5), (7, -0.5), (2, 4.5), (7, 4.5)}
    assert crosses(rooms) == doors | {(3, 1)}
    assert len(crosses(halmdp.domains.taxi())) == 12 * 3  # the wrong corners, with no passenger
    assert crosses(halmdp.domains.parse_map("S.#\n..G")) == set()


def test_a_diagram_has_a_labelled_arrow_for_each_weight_and_shows_them_all():
    ax = plt.subplots()[1]
    diagram(ax, [[0.2, 0.8, 0], [0.3, 0, 0.7]], {"A": (0, 0), "B": (1.3, 0), "goal": (2.6, 0)})
    x, y = ({text.get_text(): text.get_position()[k] for text in ax.texts} for k in (0, 1))
    assert len(ax.findobj(FancyArrowPatch)) == 4 and len(x) == 7
    assert x["A"] == x["0.2"] < x["0.8"] == x["0.3"] < x["B"] < x["0.7"] < x["goal"]
    assert y["0.8"] < 0 < y["0.3"] < y["0.2"] < ax.get_ylim()[1]


def test_a_learner_has_one_colour_in_every_panel():
    trial = halmdp.experiments.Trial(halmdp.domains.taxi(3), 200)
    curves = halmdp.experiments.run({0: trial}, seeds=1, n_jobs=1)[0]
    orders = {"a": ["mine", "sweep", "flat TD"], "b": ["flat TD", "mine"]}
    figure = plotting.panels({name: dict.fromkeys(order, curves) for name, order in orders.items()})
    colours = {**LEARNER_COLOURS, "mine": plotting.COLOURS[1]}  # the first that is not taken
    for ax, order in zip(figure.axes, [*orders.values()] * 2, strict=True):
        assert [line.get_color() for line in ax.lines[:-1]] == [colours[name] for name in order]


@pytest.fixture
def shown(monkeypatch):
    """What a notebook would be given to display."""
    texts = []
    monkeypatch.setattr(display, "_in_notebook", lambda: True)
    monkeypatch.setattr(display, "say", texts.append)
    return texts


@pytest.mark.parametrize(
    "name",
    [
        "a|b",
        r"a\|b",
        "<b>x</b>",
        "<!-- x",
        "*a* _b_ ~~c~~",
        "`x`",
        "![a](b)",
        "&amp;",
        "a\nb",
        "a\\",
    ],
)
def test_a_table_shows_a_name_as_typed(shown, name):
    plotting.table([name, "n"], [[name, 1]])
    page = MarkdownIt().enable(["table", "strikethrough"]).render(shown[0])
    cells = BeautifulSoup(page, "html.parser").select("th, td")
    assert [cell.text for cell in cells] == [name, "n", name, "1"]


def test_a_table_keeps_maths_but_not_prices(shown):
    plotting.table([r"$\hat z_1$ and $r$", "$|x|$"], [["$5 or $6", "US$/CA$"]])
    header, _, row = shown[0].splitlines()
    assert header == r"| $\hat z_1$ and $r$ | $\|x\|$ |" and "$" not in row


def test_grid_refuses_what_it_cannot_draw():
    with pytest.raises(ValueError, match="no grid"):
        plotting.grid(halmdp.ALMDP([[1]], [0]), [0])
    with pytest.raises(TypeError, match="solution.v"):
        plotting.grid(halmdp.domains.taxi(), halmdp.solve(halmdp.domains.taxi()))
    with pytest.raises(ValueError, match="shape"):
        plotting.grid(halmdp.domains.taxi(), [0])


def test_curves_draw_the_mean_and_survive_a_diverged_run():
    ax = plotting.curves([1, 10, 100], [[1, 2, 3], [3, 4, np.inf]])
    assert ax.lines[0].get_ydata().tolist() == [2, 3, np.inf]
    assert ax.get_xscale() == "log"


def test_display_works_without_ipython():
    script = """
import sys

class NoIPython:
    def find_spec(self, name, path=None, target=None):
        if name == "IPython":
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NoIPython())
import matplotlib.pyplot as plt
from halmdp import plotting

plt.switch_backend("agg")
plotting.say("A sentence.")
plotting.table(["a", "b"], [[1, 2]])
plotting.show(plt.figure(), caption="A caption.", alt="Nothing")
print("still open:", plt.get_fignums())
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.splitlines() == [
        "A sentence.",
        *["| a | b |", "| --- | --- |", "| 1 | 2 |"],
        "**Figure.** A caption.",
        "still open: [1]",
    ], run.stderr


def test_the_summary_of_a_moving_figure_notices_changes_but_not_rounding():
    frames = np.random.default_rng(0).lognormal(size=(40, 100))
    one_frame_off, gap = frames.copy(), frames.copy()
    one_frame_off[7] *= 1.02
    gap[0, 0] = np.nan
    summary = moving.summary({"v": frames})
    assert moving.summary({"v": frames * (1 + 1e-9)}) == summary
    for changed in (frames * 1.001, frames[::-1], frames[1:], one_frame_off, gap):
        assert moving.summary({"v": changed}) != summary


def test_the_stored_numbers_of_each_moving_figure_are_those_that_nbval_guards():
    names = []
    for path in sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb")):
        for cell in nbformat.read(path, as_version=4).cells:
            for output in cell.get("outputs", []):
                if figure := output.get("metadata", {}).get(moving.KEY):
                    numbers = json.loads(figure["numbers"])
                    assert moving.summary(numbers) == output.data["text/plain"]
                    names.append(figure["name"])
    assert set(names) == {"coin", "eta", "composition", "exits", "guess", "learning"}
