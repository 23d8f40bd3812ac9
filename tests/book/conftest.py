"""A two-chapter book with the real book's settings."""

import shutil
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).parents[2]
FIGURES = """\
import io
from IPython.display import Markdown, display
from PIL import Image

for colour in ["red", "blue"]:
    png = io.BytesIO()
    Image.new("RGB", (size, 10), colour).save(png, "png")
    details = {"image/png": {"alt": f"A {colour} bar", "width": 900}}
    display({"image/png": png.getvalue()}, metadata=details, raw=True)
Markdown("| name | size |\\n|---|---|\\n" + f"| $\\\\eta$ | {size} |")"""
WHERE = """\
import sys
from tqdm import tqdm

for _ in tqdm(range(2)):
    print(sys.prefix, flush=True)
open("scratch.txt", "w").close()"""


def _write_chapter(sources, name, *cells, parameters="size: int = 40"):
    notebook = new_notebook(
        cells=[
            new_markdown_cell(f"# Chapter {name}\n\n$$\nx = 1 \\tag{{{int(name[:2])}}}\n$$"),
            new_code_cell(parameters, metadata={"tags": ["parameters"]}),
            *(new_code_cell(cell) if isinstance(cell, str) else cell for cell in cells),
        ],
        metadata={"halmdp": {"quick": {"size": 20}}, "language_info": {"name": "python"}},
    )
    nbformat.write(notebook, sources / "notebooks" / f"{name}.ipynb")


@pytest.fixture(scope="session")
def write_chapter():
    """Return a function that writes a chapter of a title, parameters and the given code cells."""
    return _write_chapter


@pytest.fixture(scope="session")
def make_sources(tmp_path_factory):
    def make():
        sources = tmp_path_factory.mktemp("tiny book {a}")
        book = sources / "book"
        shutil.copytree(ROOT / "book" / "_static", book / "_static")
        shutil.copy(ROOT / "book" / "_config.yml", book)
        (book / "_toc.yml").write_text(
            "format: jb-book\nroot: book/index\n"
            "chapters:\n- file: notebooks/01-a\n- file: notebooks/02-b\n"
        )
        (book / "index.md").write_text(
            "# Tiny\n\n![The headline](headline.png) ![Idea](idea.png)\n\n"
            "[(1)](#eq-1) and [(2)](../notebooks/02-b.ipynb#eq-2)\n"
        )
        (book / "references.bib").write_text("")
        (book / "headline.png").write_bytes(b"out of date")
        (book / "idea.png").write_bytes(b"out of date")
        (sources / "notebooks").mkdir()
        figures = new_code_cell(FIGURES, metadata={"tags": ["headline", "idea"]})
        _write_chapter(sources, "01-a", figures)
        _write_chapter(sources, "02-b", WHERE)
        return sources

    return make


@pytest.fixture
def sources(make_sources):
    return make_sources()


@pytest.fixture(scope="session")
def contents():
    """Return a function that reads every file under a folder."""
    return lambda folder: {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }
