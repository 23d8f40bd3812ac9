"""Move each figure in a browser, and compare what it then shows with what the package computes."""

import ast
import re

import matplotlib
import nbformat
import numpy as np
import pytest
from playwright.sync_api import expect

import halmdp

pytestmark = pytest.mark.xdist_group("browser")

CHAPTERS = {
    "composition": "00-the-idea",
    "coin": "01-first-exit",
    "eta": "01-first-exit",
    "exits": "04-decomposition",
    "guess": "05-eigenvector",
    "learning": "06-online",
}
WAYS = ["goal", "left", "right", "top", "bottom"]


def number(text):
    return float(text.replace("−", "-").replace(",", "").replace("no value", "nan"))


class Figure:
    """A moving figure, and the four rooms under its chapter's parameters."""

    def __init__(self, tab, site, name):
        chapter = CHAPTERS[name]
        self.cells = nbformat.read(site.parent / "executed" / f"{chapter}.ipynb", 4).cells
        settings = {}
        for cell in self.cells:
            if {"parameters", "injected-parameters"} & set(cell.metadata.get("tags", [])):
                exec(cell.source, settings)
        self.eta, self.size = float(settings["eta"]), int(float(settings["room_size"]))
        self.prize, cell = float(settings.get("prize", 0)), (1, self.size - 2)
        self.world = halmdp.domains.nroom(
            (2, 2), self.size, [(0, 1)], cell, "corner", self.eta, prize=self.prize
        )
        self.goal = self.world.reference
        tab.route(re.compile("mathjax|fontawesome"), lambda route: route.abort())  # they are slow
        tab.goto((site / "notebooks" / f"{chapter}.html").as_uri())
        self.box = tab.locator(f".moving:has(> script[data-figure='{name}'])")
        self.node = self.box.locator(".moving-live")
        self.slider = self.node.get_by_role("slider").first

    def constant(self, name):
        (value,) = re.findall(rf"^{name} = (.*)", "\n".join(c.source for c in self.cells), re.M)
        return ast.literal_eval(value)

    def part(self, name):
        return self.node.locator(f":not(.map)[data-name='{name}']")

    def read(self, name):
        return number(self.part(name).inner_text())

    def each(self, name, selector, expression):
        nodes = self.node.locator(f".map[data-name='{name}'] {selector}")
        return nodes.evaluate_all(f"nodes => nodes.map(node => {expression})")

    def values(self, name):
        """Return a map's values, as a picture. A square gives its own when it is pointed at."""
        squares = self.each(
            name, "rect", "[node.y.baseVal.value, node.x.baseVal.value, node.textContent]"
        )
        picture = np.full((round(len(squares) ** 0.5),) * 2, np.inf)
        for row, column, text in squares:
            picture[row, column] = number(text)
        return picture

    def check_arrows(self, name, push):
        """Compare a map's arrows with `push`, a row of (down, right) for each cell."""
        down, right = push.T
        angles = self.each(name, ".arrow", "node.transform.baseVal[1].angle")
        clear = np.hypot(down, right) > 0.02
        assert clear.any()
        assert np.cos(np.radians(angles) - np.arctan2(down, right))[clear].min() > 0.99

    def push(self, v):
        """Return how the policy of `v` shifts each cell's mean step to another cell."""
        flat, n = self.world.flatten(), self.goal
        change = (halmdp.optimal_policy(flat, v) - flat.P).toarray()[:n, :n]
        places = np.array([np.argwhere(self.world.grid.states == s)[0] for s in range(n)])
        return change @ places - change.sum(axis=1, keepdims=True) * places

    def on_grid(self, values):
        return np.asarray(values)[self.world.grid.states]

    def trail(self, name):
        """Return the states under a map's trail, with the goal as its cell."""
        (path,) = self.each(name, ".trail", "node.getAttribute('d')")
        columns, rows = np.array(re.findall(r"([\d.]+),([\d.]+)", path), dtype=float).T
        return self.world.grid.state(rows.astype(int), columns.astype(int))


def test_the_coin_is_bent_to_the_top_of_its_curve(tab, site):
    figure, chances = Figure(tab, site, "coin"), []
    for frame in (0, 20, int(figure.slider.get_attribute("max"))):
        figure.slider.fill(str(frame))
        points = figure.node.locator("polyline").get_attribute("points").split(",")
        chance, depth = np.array(points, dtype=float).reshape(-1, 2).T
        assert figure.read("chance") == pytest.approx(chance[depth.argmin()], abs=0.011)
        assert figure.read("earned") == pytest.approx(-1.5 * depth.min(), abs=0.011)
        chances.append(figure.read("chance"))
    assert 0.5 <= chances[0] < chances[1] < chances[2] == 1


def test_eta_leads_from_a_wander_to_the_shortest_path(tab, site):
    figure = Figure(tab, site, "eta")
    assert figure.read("eta") == pytest.approx(figure.eta, rel=0.01)
    n, lengths = figure.goal, []
    for frame in (0, 17, int(figure.slider.get_attribute("max"))):
        figure.slider.fill(str(frame))
        eta, flat = figure.read("eta"), figure.world.flatten()
        solution = halmdp.solve(halmdp.LMDP(flat.P[:n], flat.rewards[:n], flat.rewards[n:], eta))
        policy = solution.policy.toarray()
        visits = np.linalg.inv(np.eye(n) - policy[:, :n])[0]
        assert figure.values("visits") == pytest.approx(figure.on_grid(visits), 1e-3, 1e-5)
        assert figure.read("steps") == pytest.approx(visits.sum(), abs=0.051)
        assert figure.read("price") == pytest.approx(-solution.v[0] - visits.sum(), rel=0.01)
        *walk, _ = figure.trail("visits")
        assert walk[0] == 0 and len(walk) == figure.read("episode")
        assert policy[walk, [*walk[1:], n]].all()
        lengths.append(visits.sum())
    assert lengths[0] > 2 * lengths[-1]


def test_composition_solves_the_room_for_any_terminal_values(tab, site):
    figure = Figure(tab, site, "composition")
    k, eta = figure.size, figure.eta
    world = halmdp.domains.nroom((3, 3), k, [(1, 2)], (k - 2, k - 2), "corner", eta, prize=50)
    exact, room = halmdp.solve(world), world.classes[0]
    for i, ends in enumerate(world.terminals):
        figure.node.get_by_role("button", name=f"Room {i + 1}").click()
        z = np.exp(eta * (exact.v[world.states_of(i)] - exact.v[ends].max()))
        assert figure.values("sum").ravel() == pytest.approx(z, rel=1e-3, abs=0)
        crossed = figure.each("sum", ".dead", "node.style.display !== 'none'")
        assert crossed == np.isneginf(exact.v[ends]).tolist()

    for way, position in zip(WAYS, [0.9, 1, 0.95, 0.8, 0.97], strict=True):
        figure.node.get_by_role("slider", name=way).fill(str(position))
    weights = np.array([figure.read(way) for way in WAYS])  # to two digits
    afresh = halmdp.solve(
        halmdp.LMDP(room.P, room.rewards - exact.gain, np.log(weights) / eta, eta)
    )
    z, policy = afresh.z[: k * k], afresh.policy.toarray()
    assert figure.values("sum").ravel() == pytest.approx(z, rel=0.05, abs=0)
    for way, base in zip(WAYS, halmdp.base_values(world, gain=exact.gain)[0].T, strict=True):
        assert figure.values(way).ravel() == pytest.approx(base, rel=1e-3, abs=0)

    centre = k * k // 2
    leaves = np.linalg.solve(np.eye(k * k) - policy[:, : k * k], policy[:, k * k :])[centre]
    shares = re.findall(r"(\d+)%", figure.part("shares").inner_text())
    assert np.array(shares, dtype=float) == pytest.approx(100 * leaves, abs=2)

    doors = [(k // 2, -1), (k // 2, k), (-1, k // 2), (k, k // 2)]
    figure.check_arrows("sum", (policy - room.P) @ [*np.ndindex(k, k), (k - 2, k - 2), *doors])

    for way in WAYS:
        figure.node.get_by_role("slider", name=way).fill("0")
    expect(figure.part("shares")).to_contain_text("no policy")
    assert "NaN" not in figure.node.inner_html()


def test_the_exit_system_carries_value_through_one_door_per_pass(tab, site):
    figure = Figure(tab, site, "exits")
    world, exact = figure.world, halmdp.solve(figure.world)
    assert figure.values("composed") == pytest.approx(figure.on_grid(exact.v), rel=1e-3, abs=1e-3)
    figure.check_arrows("composed", figure.push(exact.v))
    stored = figure.on_grid(np.isin(range(world.n_states), world.exits))
    assert np.array_equal(np.isfinite(figure.values("stored")), stored)
    for frame, rooms in enumerate([{1}, {0, 1, 3}, {0, 1, 2, 3}]):
        figure.slider.fill(str(frame))
        assert set(figure.on_grid(world.labels)[np.isfinite(figure.values("composed"))]) == rooms
        assert "NaN" not in figure.node.inner_html()


def test_a_cross_marks_each_way_into_a_dead_state(tab, site):
    figure = Figure(tab, site, "exits")
    moved = "[node.transform.baseVal[0].matrix.f, node.transform.baseVal[0].matrix.e]"
    crosses = np.clip(figure.each("composed", ".dead", moved), 0, 2 * figure.size - 1).astype(int)
    cells, _ = figure.world.flatten().P[: figure.goal, figure.goal + 1 :].nonzero()
    assert sorted(figure.world.grid.state(*crosses.T)) == sorted(cells)


@pytest.mark.parametrize(
    ("name", "panel"),
    [("composition", "sum"), ("exits", "composed"), ("guess", "values"), ("learning", "rooms")],
)
def test_a_figure_starts_with_contrast_and_no_saturation(tab, site, name, panel):
    figure = Figure(tab, site, name)
    values = figure.values(panel)
    low, _, high = figure.node.locator(".scale").last.locator("span").all_inner_texts()
    low, high = number(low), number(high)  # to two digits
    assert low - 0.05 * abs(low) <= values.min() and values.max() <= high + 0.05 * abs(high)
    assert len(set(figure.each(panel, "rect", "node.getAttribute('fill')"))) > figure.size


def test_colours_follow_the_colour_bar(tab, site):
    figure = Figure(tab, site, "eta")
    figure.slider.fill("8")
    low, high = map(number, filter(None, figure.each("visits", ".scale span", "node.textContent")))
    squares = figure.each("visits", "rect", "[node.textContent, node.getAttribute('fill')]")
    shares = [np.log(max(number(text), low) / low) / np.log(high / low) for text, _ in squares]
    shown = np.array([re.findall(r"\d+", fill) for _, fill in squares], dtype=float)
    assert np.ptp(shares) > 0.2
    assert shown == pytest.approx(255 * matplotlib.colormaps["viridis"](shares)[:, :3], abs=12)


def test_the_guess_blows_up_at_the_edges_and_breaks_even_at_the_gain(tab, site):
    figure = Figure(tab, site, "guess")
    world, goal = figure.world, figure.goal
    gain, seen = halmdp.solve(world).gain, []
    for frame in (2, 20, 40, 45, 60):
        figure.slider.fill(str(frame))
        guess, verdict = figure.read("guess"), figure.part("verdict").inner_text()
        right = "right" if abs(guess - gain) < 1e-7 else "too low" if guess < gain else "too high"
        assert verdict == right
        base, v = figure.values("base").ravel(), figure.values("values")
        trip = world.flatten().first_exit(guess, goal)
        if np.isnan(base).all():
            with pytest.raises(ValueError, match="unbounded"):
                halmdp.base_values(world, gain=guess)
        else:
            assert base == pytest.approx(halmdp.base_values(world, gain=guess)[0][:, 0], 0.01)
        if np.isnan(v).all():
            with pytest.raises(ValueError, match="unbounded"):
                halmdp.solve(trip)
        else:
            best = halmdp.solve(trip).v
            assert v == pytest.approx(figure.on_grid(best), rel=1e-3, abs=0.02)
            surplus = number(figure.part("reason").inner_text().split()[-1].rstrip("."))
            assert surplus == pytest.approx(figure.prize + best[0] - guess, abs=0.02)
        seen.append((verdict, np.isfinite(base).all(), np.isfinite(v).all()))
    assert seen == [
        ("too low", False, False),
        ("too low", True, False),
        ("too low", True, True),
        ("right", True, True),
        ("too high", True, True),
    ]


@pytest.mark.parametrize("name", ["flat", "rooms"])
def test_the_film_shows_the_librarys_learners(tab, site, name):
    figure = Figure(tab, site, "learning")
    world, goal = figure.world, figure.goal
    exact, P = halmdp.solve(world), world.flatten().P.toarray()
    options = {"method": "soft_td", "rates": figure.constant("FLAT_RATES")}
    if name == "rooms":
        options = dict(method="hierarchical", rates=figure.constant("RATES"), exit_update="linear")
    assert figure.values("exact") == pytest.approx(figure.on_grid(exact.v), abs=2e-3)
    figure.check_arrows("exact", figure.push(exact.v))
    for frame in (12, 40, int(figure.slider.get_attribute("max"))):
        figure.slider.fill(str(frame))
        n = int(figure.read("samples"))
        last = range(max(0, n - 10), n + 1)
        run = halmdp.learn(world, n, initial_gain=0.0, checkpoints=last, progress=False, **options)
        assert figure.values(name) == pytest.approx(figure.on_grid(run.v), rel=1e-3, abs=2e-3)
        assert figure.read(f"{name} gain") == pytest.approx(run.gain, abs=6e-4)
        error = np.abs(run.v[: goal + 1] - exact.v[: goal + 1]).mean()
        shown = figure.part(f"{name} error").inner_text()
        assert error < 1e-4 if "<" in shown else number(shown) == pytest.approx(error, 0.06)

        if frame == 12:  # early on every sample changes an estimate, which gives the agent away
            history, trail = run.history, figure.trail(name)
            assert P[trail[:-1], trail[1:]].all()
            if name == "flat":
                table, visited = history.v[:, :goal], trail[-11:-1]
            else:
                table, visited = history.base[0][:, :, 0], trail[-11:-1] % figure.size**2
            assert np.abs(np.diff(table, axis=0)).argmax(axis=1).tolist() == visited.tolist()


def test_the_film_plays_pauses_and_stops_at_its_end(own_tab, site):
    (clock := own_tab.clock).install()
    figure = Figure(own_tab, site, "learning")
    button, end = figure.node.get_by_role("button"), figure.slider.get_attribute("max")
    button.press("Enter")
    clock.run_for(1000)
    button.press("Enter")
    paused = figure.read("samples")
    clock.run_for(1000)
    assert figure.read("samples") == paused > 1
    button.click()
    clock.run_for(30_000)
    expect(figure.slider).to_have_value(end)
    expect(button).to_have_text("Play")


@pytest.fixture(scope="module")
def phone(browser):
    return browser.new_page(viewport={"width": 360, "height": 740}, has_touch=True, offline=True)


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_figure_fits_a_phone_and_obeys_keys_and_touch(phone, site, name):
    figure = Figure(phone, site, name)
    expect(figure.box.locator("img")).to_be_hidden()
    sticks_out = """node => [...node.querySelectorAll('div, text, input, button, output')]
        .map(part => part.getBoundingClientRect()).some(box => box.left < 0 || box.right > 360)"""
    assert not figure.node.evaluate(sticks_out)
    shown = []
    for key in ("Home", "ArrowRight", "End"):
        figure.slider.press(key)
        shown.append(figure.node.inner_text())
    figure.slider.tap()
    shown.append(figure.node.inner_text())
    assert len(set(shown)) == 4 and "NaN" not in figure.node.inner_html()


def test_without_javascript_there_is_a_still_picture(browser, site):
    tab = browser.new_page(java_script_enabled=False)
    for name in CHAPTERS:
        figure = Figure(tab, site, name)
        expect(figure.node).to_have_count(0)
        expect(figure.box.locator("img")).to_be_visible()
