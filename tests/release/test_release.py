"""What was released keeps working, and what it wrote keeps opening.

Each folder here was written by the release that it is named after, and is never written again.
"""

import csv
import json
import runpy
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from halmdp.book.publish import publish
from halmdp.cli import main
from halmdp.experiments import load

HERE = Path(__file__).parent
NOTEBOOKS = {"0.1.0": 11, "3c90a0e": 14}  # how many each release has
# Its default became None, which means the same unless joblib is configured otherwise.
WIDENED = [["n_jobs", "KEYWORD_ONLY", "-1"]]
snapshot = runpy.run_path(str(HERE / "snapshot.py"))


@pytest.fixture(params=NOTEBOOKS)
def release(request):
    return HERE / request.param


@pytest.fixture
def surface(release):
    return json.loads((release / "surface.json").read_text(encoding="utf-8"))


def accepts_old_calls(old, new):
    """Old arguments keep their kind, place and default, and new ones have defaults."""
    by_place = [argument for argument in old if "POSITIONAL" in argument[1]]
    old = [argument for argument in old if argument not in WIDENED]
    added = [argument for argument in new if argument not in old]
    return (
        new[: len(by_place)] == by_place
        and all(argument in new for argument in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_names_and_arguments(surface):
    names = snapshot["names"]()
    released = {name: old for name, old in surface.items() if name.startswith("halmdp.")}
    assert len(released) > 100 and released.keys() - names.keys() == set()
    broken = [n for n, old in released.items() if old and not accepts_old_calls(old, names[n])]
    assert broken == []


def test_the_comparison_notices_a_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts_old_calls([a], [a, b])
    for new in [a], [b, a], [a, [*b[:2], "2"]], [a, b, ["c", "KEYWORD_ONLY", None]]:
        assert not accepts_old_calls([a, b], new)


def test_flags(surface):
    assert set(surface["flags"]) <= set(snapshot["flags"]())


def test_notebooks_and_their_parameters(release, surface):
    notebooks = snapshot["notebooks"](HERE.parents[1])
    released = [name for name in surface if name.endswith(".ipynb")]
    assert len(released) == NOTEBOOKS[release.name]
    for name in released:
        assert set(surface[name]) <= set(notebooks[name]), name


def test_seeded_results():
    now = snapshot["seeded"]()
    for release in NOTEBOOKS:
        then = json.loads((HERE / release / "surface.json").read_text(encoding="utf-8"))
        seeded = [name for name in then if " " in name]
        assert len(seeded) > 50
        for name in seeded:
            assert_allclose(now[name], then[name], rtol=1e-8, atol=1e-9, err_msg=name)


def test_the_curves_of_format_1():
    stored, again = load(HERE / "3c90a0e/curves.csv"), snapshot["trials"]()
    assert list(stored) == list(again)
    for key, curves in again.items():
        assert (stored[key].seconds > 0).all()
        for name in vars(curves).keys() - {"seconds"}:
            assert_allclose(getattr(stored[key], name), getattr(curves, name), rtol=1e-8, atol=1e-9)


def test_the_table_of_format_1(release, tmp_path):
    assert main(["solve", str(release / "hall.txt"), "--out", str(tmp_path / "new.csv")]) == 0
    old, new = (
        list(csv.reader(path.read_text(encoding="utf-8").splitlines()))
        for path in (release / "hall.csv", tmp_path / "new.csv")
    )
    assert new[0] == old[0]
    for before, after in zip(old[1:], new[1:], strict=True):
        assert after[:4] == before[:4] and after[-1] == "1"
        assert list(map(float, after[4:])) == pytest.approx(list(map(float, before[4:])), abs=1e-9)


def test_a_build_folder_of_format_1_is_replaced_and_other_files_stay(release, tmp_path):
    out = shutil.copytree(release / "build", tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    (tmp_path / "new/html").mkdir(parents=True)
    (tmp_path / "new/html/index.html").write_text("new")
    publish(tmp_path / "new", out)
    assert (out / "html/index.html").read_text() == "new"
    assert (out / "notes.txt").read_text() == "mine"
    assert not (out / "html/old.html").exists()
