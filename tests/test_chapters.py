"""The book's editorial rules, read from its sources. Each is also tried on text that breaks it."""

import ast
import builtins
import dis
import re
from pathlib import Path
from types import CodeType

import nbformat
import pytest
import yaml
from nbformat.v4 import new_code_cell

ROOT = Path(__file__).parents[1]
CHAPTERS = {
    path.stem: nbformat.read(path, 4).cells for path in sorted(ROOT.glob("notebooks/*.ipynb"))
}
HIDING = {"hide-input", "hide-cell", "remove-input", "remove-cell"}
LINK = re.compile(r"\[([^][]*)\]\(([^()\s]*)\)|\{doc\}`([^`<]*?) *<([^`>]*)>`")


def markdown(cells):
    """Return a chapter's prose, with the sentences that its cells compute."""
    texts = []
    for cell in cells:
        texts += [cell.source] if cell.cell_type == "markdown" else []
        texts += [out.get("data", {}).get("text/markdown", "") for out in cell.get("outputs", [])]
    return "\n\n".join(texts)


PAGES = {name: markdown(cells) for name, cells in CHAPTERS.items()} | {
    path.stem: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("book/*.md"))]
}
TITLES = {name: re.match(r"# (.*)", PAGES[name])[1] for name in CHAPTERS}
STATED = [(n, name) for name, text in PAGES.items() for n in re.findall(r"\\tag\{(\d+)\}", text)]


def code(cells):
    return [cell for cell in cells if cell.cell_type == "code"]


def links(text):
    """Return the words, the page and the anchor of each link."""
    for found in LINK.finditer(text):
        words, target = (part for part in found.groups() if part is not None)
        page, _, anchor = target.partition("#")
        yield " ".join(words.split()), Path(page).stem, anchor


def globals_of(function):
    inner = [globals_of(item) for item in function.co_consts if isinstance(item, CodeType)]
    own = {op.argval for op in dis.get_instructions(function) if op.opname == "LOAD_GLOBAL"}
    return own.union(*inner)


def unseen_names(cells):
    """Return the names that a visible cell reads, though no visible cell gave them their value."""
    seen, needs, unseen = {*dir(builtins), "__annotations__"}, {}, set()
    for cell in code(cells):
        visible = not HIDING & set(cell.metadata.get("tags", []))
        compiled, read_later = compile(cell.source, "cell", "exec"), set()
        imported = {
            alias.asname or alias.name
            for node in ast.walk(ast.parse(cell.source))
            if isinstance(node, ast.Import | ast.ImportFrom)
            for alias in node.names
        }
        for op in dis.get_instructions(compiled):
            if op.opname in ("STORE_NAME", "STORE_GLOBAL") and visible:
                seen.add(op.argval)
            elif op.opname in ("STORE_NAME", "STORE_GLOBAL") and op.argval not in imported:
                seen.discard(op.argval)  # the reader who copies the cells would have another value
            elif op.opname in ("LOAD_NAME", "LOAD_GLOBAL") and visible:
                unseen |= {op.argval} - seen
                read_later |= needs.get(op.argval, set())
            elif isinstance(op.argval, CodeType) and visible:
                needs[op.argval.co_name] = globals_of(op.argval)
                read_later |= needs[op.argval.co_name]
        unseen |= read_later - seen
    return unseen


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_each_visible_cell_runs_with_only_the_visible_cells_before_it(chapter):
    assert unseen_names(CHAPTERS[chapter]) == set()


@pytest.mark.parametrize(
    ("sources", "unseen"),
    [
        (["import math", "#\nimport math", "x = [math.sin(y) for y in range(3)]"], set()),
        (["#\nimport math", "math.pi"], {"math"}),
        (["#\nx = 1", "x += 1"], {"x"}),
        (["x = 1", "#\nx = 2", "print(x)"], {"x"}),
        (["#\nx = 1", "def f():\n    return [x for _ in 'ab']"], {"x"}),
        (["x = 1\ndef f():\n    return x", "#\nx = 2", "f()"], {"x"}),
        (["[x for x in 'ab']", "x"], {"x"}),
        (["x", "x = 1"], {"x"}),
    ],
)
def test_a_name_from_a_hidden_cell_is_found(sources, unseen):
    tags = [["hide-input"] * source.startswith("#") for source in sources]
    cells = [new_code_cell(s, metadata={"tags": t}) for s, t in zip(sources, tags, strict=True)]
    assert unseen_names(cells) == unseen


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_a_chapter_ends_with_what_to_remember(chapter):
    assert re.findall(r"^##+ .*", PAGES[chapter], re.M)[-1] == "## What to remember"
    assert "## What to remember" in CHAPTERS[chapter][-1].source


def misnamed(text):
    """Return the links that call a chapter by anything but its title or its number."""
    wrong = []
    for words, page, anchor in links(text):
        if page in TITLES:
            n, title = int(page[:2]), TITLES[page].lower()
            names = [title, f"{n}. {title}", f"chapter {n}", f"{n}"]
            numbered = re.fullmatch(r"(chapter )?\d+(\. .*)?", words.lower())
            if words.lower() not in names and (numbered or not anchor):
                wrong.append(f"[{words}]({page})")
    return wrong


@pytest.mark.parametrize("page", PAGES)
def test_a_link_calls_a_chapter_by_its_title_or_number(page):
    assert misnamed(PAGES[page]) == []


def test_the_contents_use_the_titles():
    toc = yaml.safe_load((ROOT / "book/_toc.yml").read_text(encoding="utf-8"))
    entries = [entry for part in toc["parts"] for entry in part["chapters"]]
    assert [entry for entry in entries if "title" in entry] == []


def test_another_name_for_a_chapter_is_found():
    right = "[Chapter\n1](01-first-exit.ipynb), [the coin](01-first-exit.ipynb#coin)"
    assert misnamed(f"{right}, [1. {TITLES['01-first-exit']}](../01-first-exit.ipynb)") == []
    wrong = "[Exits](01-first-exit.ipynb), [chapter 2](01-first-exit.ipynb#coin)"
    assert len(misnamed(wrong + " {doc}`Exits <../notebooks/01-first-exit>`")) == 3


def unlinked(text):
    """Return the equation numbers that do not lead to the equation.

    One that the book does not state must be in a link too, or in a paragraph about the paper.
    """
    home, wrong = dict(STATED), []
    text = re.sub(r"^```.*?^```|\$\$.*?\$\$|^#[^\n]*", "", text, flags=re.S | re.M)
    for words, page, anchor in links(text):
        cited = re.fullmatch(r"(?:[Ee]quation )?\((\d+)\)", words)
        n = cited and cited[1]
        if n in home and (anchor != f"eq-{n}" or page not in ("", home[n])):
            wrong.append(f"[{words}]({page}#{anchor})")
    for paragraph in re.sub(r"`[^`]*`|\$[^$]*\$", "x", LINK.sub("", text)).split("\n\n"):
        for found in re.finditer(
            r"(?<!\w)\((\d\d?)\)|\b(?:[Ee]quations?|[Ee]q\.)\s(\d+)", paragraph
        ):
            if (found[1] or found[2]) in home or "paper" not in paragraph:
                wrong.append(paragraph[max(0, found.start() - 30) : found.end()])
    return wrong


@pytest.mark.parametrize("page", PAGES)
def test_an_equation_number_links_to_the_equation(page):
    assert unlinked(PAGES[page]) == []


def test_each_equation_is_stated_once():
    assert sorted(STATED) == sorted(dict(STATED).items())


def test_an_equation_number_that_leads_nowhere_is_found():
    assert unlinked("[(2)](01-first-exit.ipynb#eq-2), $z(2)$, `f (2)`, the paper's (99)") == []
    for text in ["the paper's (2)", "equation 2", "(99)", "[(2)](#eq-3)", "[(2)](api.md#eq-2)"]:
        assert unlinked(text), text


def uncoloured(cells):
    """Return the cells that draw learning curves without the learners' own colours."""
    coloured, wrong = {"LEARNER_COLOURS"}, []
    for cell in code(cells):
        uses = False
        for node in ast.walk(ast.parse(cell.source)):
            if isinstance(node, ast.stmt):
                names = [name for name in ast.walk(node) if isinstance(name, ast.Name)]
                if any(name.id in coloured for name in names):
                    uses = True
                    if isinstance(node, ast.FunctionDef):
                        coloured.add(node.name)
                    elif isinstance(node, ast.Assign) and "LEARNER_COLOURS" in ast.unparse(node):
                        coloured |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
        if re.search(r'xlabel[=(]"samples"|plotting\.curves\(', cell.source) and not uses:
            wrong.append(cell.source.partition("\n")[0])
    return wrong


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_a_learner_keeps_its_colour(chapter):
    assert uncoloured(CHAPTERS[chapter]) == []


def test_a_learning_curve_in_another_colour_is_found():
    draw = "plotting.curves(samples, errors, color=blue)"
    for source, wrong in [("LEARNER_COLOURS['flat TD']", []), ("plotting.COLOURS[0]", [draw])]:
        assert uncoloured([new_code_cell(f"blue = {source}"), new_code_cell(draw)]) == wrong
