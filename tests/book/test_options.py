"""``halmdp book -p`` and ``--only``, and the order in which chapters run."""

import shutil
import subprocess
import threading
from pathlib import Path

import joblib
import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell

from halmdp.book import address, chapters
from halmdp.book.build import QUICK_NOTICE
from halmdp.book.execute import execute, for_each
from halmdp.book.refresh import refresh
from halmdp.cli import main

PARAMETERS = 'size: int = 40\n{0}: int = 5\nsave: str = ""'
CHECK = """from halmdp import parameters as p
p.check(globals(), size=p.count(most={1}), {0}=p.count(), save=p.path())"""
WORK = """print("size", size, "length", {0})
if save:
    open(save, "w").close()"""


@pytest.fixture
def book(sources, write_chapter, monkeypatch, tmp_path):
    """Add a chapter with `steps`, and make the second one with `samples`."""
    for name, *details in [("02-b", "samples", 50), ("03-c", "steps", 90)]:
        code = [text.format(*details) for text in (CHECK, WORK)]
        write_chapter(sources, name, *code, parameters=PARAMETERS.format(*details))
    with (sources / "book/_toc.yml").open("a") as contents:
        contents.write("- file: notebooks/03-c\n")
    monkeypatch.setattr("halmdp.book.build._own_sources", lambda: sources)
    monkeypatch.chdir(tmp_path)
    return sources


def text(page):
    return BeautifulSoup(Path("_build/html", page).read_text("utf-8"), "html.parser").text


def test_parameters_reach_the_chosen_chapters_and_show_on_the_pages(book):
    refresh(["a"], book)
    arguments = "--quick --only 2 c -p size 30 -p steps 1e3 -p save my.csv"
    assert main(["book", *arguments.split()]) == 0
    assert "size 30 length 1000" in text("notebooks/02-b.html")
    assert "size 30 length 1000" in text("notebooks/03-c.html")
    assert "Run with size = 30; samples = 1000." in text("notebooks/02-b.html")
    for notice in ["Only 02-b, 03-c ran", QUICK_NOTICE, "Run with size = 30; steps = 1000."]:
        assert notice in text("book/index.html")
    stored, shown = (
        nbformat.read(f / "01-a.ipynb", 4) for f in (book / "notebooks", Path("_build/executed"))
    )
    assert shown == stored
    assert sorted(path.name for path in Path().glob("*.csv")) == ["my-02-b.csv", "my-03-c.csv"]
    assert not any(b"my-02-b.csv" in p.read_bytes() for p in Path("_build").rglob("02-b.*"))


def test_each_chapter_gets_only_its_own_parameters(book):
    a, b, c = chapters.find(book)
    shares = chapters.share_out({"samples": 7, "size": 2}, [a, b, c])
    assert shares == {a: {"size": 2}, b: {"size": 2, "samples": 7}, c: {"size": 2, "steps": 7}}
    alone = chapters.share_out({"save": "my.csv"}, [a, b])
    assert alone == {a: {}, b: {"save": str(Path.cwd() / "my.csv")}}


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("-p sise 3", "did you mean 'size'"),
        ("--only 1 -p steps 3", "chapters to be run must be one of ['size']"),
        ("--only 02-c", "did you mean '0"),
        ("-p size 3 -p size 4", "given twice"),
        ("-p steps 3 -p samples 4", "are one parameter"),
        ("-p save nowhere/a.csv", "save = 'nowhere/a.csv': Cannot write"),
        ("-p size 60", "error: 02-b refuses size = 60: it must be at most 50\n"),
        ("--stored --quick", "--stored runs nothing"),
        ("--stored --only 1", "--stored runs nothing"),
        ("--stored -p size 3", "--stored runs nothing"),
    ],
)
def test_a_bad_request_stops_before_any_chapter_runs(book, capsys, arguments, reason):
    assert main(["book", *arguments.split()]) == 1
    errors = capsys.readouterr().err
    assert reason in errors and "[1/" not in errors


def test_two_chapters_run_together_but_a_timed_one_alone(book, write_chapter, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    for name in ["02-b", "04-d"]:
        write_chapter(book, name, new_code_cell("pass", metadata={"tags": ["timing"]}))
    both, running = threading.Barrier(2, timeout=60), set()

    def work(path):
        running.add(path.stem)
        if path.stem in ("01-a", "03-c"):
            both.wait()
        else:
            threading.Event().wait(0.2)  # long enough for another to start, if it may
        company = sorted(running)
        if len(company) > 1:
            both.wait()
        running.remove(path.stem)
        return company

    company = {path.stem: seen for path, seen in for_each(chapters.find(book), work).items()}
    pair = ["01-a", "03-c"]
    assert company == {"01-a": pair, "03-c": pair, "02-b": ["02-b"], "04-d": ["04-d"]}


def test_a_failure_stops_the_chapter_beside_it(book, write_chapter, monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    write_chapter(book, "01-a", "1 / 0")
    write_chapter(book, "02-b", "import time; time.sleep(1e6)")
    with pytest.raises(RuntimeError, match="01-a.ipynb failed"):
        for_each(chapters.find(book), execute)


@pytest.mark.parametrize(
    ("remote", "page"),
    [
        ("https://example.org/a/b.git\n", "https://example.org/a/b"),
        ("https://me:s3cret@example.org/a/b/", "https://example.org/a/b"),
        (
            "https://s3cret@example.org:8443/group/a/b?key=s3cret",
            "https://example.org:8443/group/a/b",
        ),
        ("https://me:s3/cret@example.org/a/b", None),
        ("ssh://git@example.org:2222/a/b.git", "https://example.org/a/b"),
        ("git@example.org:a/b.git", "https://example.org/a/b"),
        ("an-alias:a/b.git", None),
        ("../a.b/c/d.git", None),
        (r"C:\a\b", None),
        ("file://example.org/a/b", None),
        ("", None),
    ],
)
def test_a_remote_becomes_a_page_without_credentials(remote, page):
    assert address.web_address(remote) == page


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_only_the_remote_of_the_books_own_clone_is_used(tmp_path, monkeypatch):
    monkeypatch.delenv("GITHUB_REPOSITORY", raising=False)
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    assert address.repository(tmp_path) is None
    remote = ["git", "remote", "add", "origin", "https://me:s3cret@example.org/a/b.git"]
    subprocess.run(remote, cwd=tmp_path, check=True)
    assert address.repository(tmp_path) == "https://example.org/a/b"
    (tmp_path / "installed").mkdir()
    monkeypatch.chdir(tmp_path)
    assert address.repository(tmp_path / "installed") is None
    monkeypatch.setenv("PATH", "")
    assert address.repository(tmp_path) is None
