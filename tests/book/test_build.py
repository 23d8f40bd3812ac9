import base64
import json
import shutil
import signal
import subprocess
import sys
import time

import nbformat
import psutil
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_output
from PIL import Image

from halmdp.book.build import QUICK_NOTICE, STORED_NOTICE, build
from halmdp.book.refresh import refresh
from halmdp.plotting import moving

pytestmark = pytest.mark.xdist_group("tiny book")  # so that it is built once


@pytest.fixture(scope="module")
def quick_build(make_sources, contents, tmp_path_factory):
    """Build once, for a user whose own python3 kernel is another program."""
    sources, home = make_sources(), tmp_path_factory.mktemp("a user")
    kernel = home / "kernels" / "python3"
    kernel.mkdir(parents=True)
    spec = {"argv": ["false"], "display_name": "Other", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    before = contents(sources)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("TQDM_DISABLE")
        patch.setenv("JUPYTER_PATH", str(home))
        patch.setenv("GITHUB_SERVER_URL", "https://example.org")
        patch.setenv("GITHUB_REPOSITORY", "someone/tiny")
        patch.chdir(sources)
        page = build(home / "my book", quick=True, sources=sources)
    assert contents(sources) == before
    return page


@pytest.fixture
def out(quick_build, tmp_path):
    return shutil.copytree(quick_build.parents[1], tmp_path / "out")


def soup(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


def test_each_figure_has_its_own_alt_text_and_tables_are_rendered(out):
    page = soup(out / "html/notebooks/01-a.html")
    assert [image["alt"] for image in page.select(".cell_output img")] == [
        "A red bar",
        "A blue bar",
    ]
    assert [cell.text for cell in page.select(".cell_output td")] == [r"\(\eta\)", "20"]


@pytest.mark.parametrize("picture", [0, 1])
def test_the_landing_pictures_are_computed_afresh(out, picture):
    source = soup(out / "html/book/index.html").select("article img")[picture]["src"]
    with Image.open(out / "html/book" / source) as image:
        assert (image.size, image.getpixel((0, 0))) == ((20, 10), (255, 0, 0))


def test_chapters_run_in_this_environment_without_progress_bars(out):
    outputs = nbformat.read(out / "executed/02-b.ipynb", 4).cells[-1].outputs
    assert [output.text for output in outputs] == [f"{sys.prefix}\n" * 2]


def test_an_equation_is_linked_by_its_number_with_or_without_its_page(out):
    links = soup(out / "html/book/index.html").select("article a[href*='#eq-']")
    targets = ["../notebooks/01-a.html#eq-1", "../notebooks/02-b.html#eq-2"]
    assert [link["href"] for link in links] == targets
    assert soup(out / "html/notebooks/02-b.html").select(".math#eq-2")


def test_quick_pages_say_so(out):
    for name in ["html/book/index.html", "html/notebooks/02-b.html", "executed/02-b.ipynb"]:
        assert QUICK_NOTICE in (out / name).read_text(encoding="utf-8")


def test_a_chapter_links_to_the_repository_and_offers_its_notebook(out):
    links = [link["href"] for link in soup(out / "html/notebooks/01-a.html").select("a[href]")]
    assert links.count("https://example.org/someone/tiny") == 2  # in the menu and the footer
    (download,) = [link for link in links if link.endswith(".ipynb")]
    assert nbformat.read(out / "html/notebooks" / download, 4).cells[-1].outputs


def test_a_full_build_replaces_a_quick_one_and_keeps_other_files(out, sources, capsys):
    (out / "html/notes.txt").write_text("mine")
    assert build(out, sources=sources) == out.resolve() / "html/index.html"
    page = soup(out / "html/notebooks/01-a.html")
    assert page.select(".cell_output td")[1].text == "40"
    assert QUICK_NOTICE not in page.text
    assert len(list((out / "html/_images").iterdir())) == 4
    assert (out / "html/notes.txt").read_text() == "mine"
    assert "[2/2] 02-b" in capsys.readouterr().err


def test_a_stored_build_runs_nothing_and_says_so(sources, write_chapter, tmp_path):
    refresh(["01-a"], sources)
    write_chapter(sources, "02-b", "1 / 0")
    site = build(tmp_path, stored=True, sources=sources).parent
    assert soup(site / "notebooks/01-a.html").select(".cell_output td")[1].text == "40"
    for name in ["book/index.html", "notebooks/02-b.html"]:
        assert STORED_NOTICE in soup(site / name).text


@pytest.mark.parametrize(
    ("code", "reason"),
    [("1 / 0", "ZeroDivisionError"), ("import os; os._exit(1)", "the kernel died")],
)
def test_a_failure_names_the_cell_and_keeps_the_last_build(
    out, sources, write_chapter, contents, code, reason
):
    write_chapter(sources, "01-a", "pass", code, "pass")
    before = contents(out)
    with pytest.raises(RuntimeError) as failure:
        build(out, quick=True, sources=sources)
    assert str(failure.value).startswith(f"01-a.ipynb failed in cell 4 ({code}): {reason}")
    assert contents(out) == before


def test_a_moving_figure_of_another_format_is_renewed_by_running_it(out, sources, write_chapter):
    stored = {moving.KEY: {"format": moving.FORMAT, "name": "coin", "numbers": "{}"}}
    picture = base64.b64encode((out / "html/_static/plus.png").read_bytes()).decode()
    code = f"display({{'image/png': {picture!r}}}, metadata={stored}, raw=True)"
    stored[moving.KEY]["format"] = 0
    output = new_output("display_data", {"image/png": picture}, metadata=stored)
    write_chapter(sources, "02-b", new_code_cell(code, outputs=[output]))
    with pytest.raises(RuntimeError, match="format 0.*Execute the notebook again"):
        build(out, stored=True, sources=sources)
    refresh(["02-b"], sources)
    (output,) = nbformat.read(sources / "notebooks/02-b.ipynb", 4).cells[-1].outputs
    assert output.metadata[moving.KEY]["format"] == moving.FORMAT


def test_a_warning_fails_the_build(out, sources, contents):
    (sources / "book/index.md").write_text("# Tiny\n\nSee {doc}`nowhere`.\n")
    before = contents(out)
    with pytest.raises(RuntimeError, match=r"book/index.md:3: WARNING.*nowhere"):
        build(out, stored=True, sources=sources)
    assert contents(out) == before


def test_a_file_in_the_way_is_reported_before_any_chapter_runs(sources, write_chapter, tmp_path):
    write_chapter(sources, "01-a", "1 / 0")
    (tmp_path / "html").mkdir()
    (tmp_path / "html/index.html").write_text("mine")
    with pytest.raises(ValueError, match="index.html is in the way"):
        build(tmp_path, sources=sources)


def test_ctrl_c_stops_the_kernel_and_keeps_the_last_build(
    out, sources, write_chapter, contents, tmp_path
):
    marker = tmp_path / "running"
    write_chapter(sources, "01-a", f"open({str(marker)!r}, 'w').close()\nwhile True: pass")
    before = contents(out)
    script = (
        "import pathlib, signal, sys, halmdp.book.build as build, halmdp.cli as cli\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"build._own_sources = lambda: pathlib.Path({str(sources)!r})\n"
        f"sys.exit(cli.main(['book', '--out', {str(out)!r}]))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True) as run:
        while not marker.exists():
            assert run.poll() is None, run.stderr.read()
            time.sleep(0.05)
        kernels = psutil.Process(run.pid).children()
        run.send_signal(signal.SIGINT)
        errors = run.communicate()[1]
    assert run.returncode == 130
    assert errors.endswith("halmdp: interrupted\n") and "Traceback" not in errors
    assert kernels and not any(kernel.is_running() for kernel in kernels)
    assert contents(out) == before
