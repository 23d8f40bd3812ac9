"""What nbval cannot see in the stored notebooks, and the examples that the pages give."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import papermill.cli
import pytest
import yaml
from markdown_it import MarkdownIt

from halmdp.book.execute import PICTURES, pictures
from halmdp.experiments import load

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
MACHINE_PATH = re.compile(
    r"(?<![\w./:-])/(home|Users|root|tmp|var|opt|usr|mnt)/|site-packages|\b[A-Z]:\\\\\w+\\\\"
    + f"|{re.escape(str(ROOT))}/"
)


@pytest.fixture(params=NOTEBOOKS, ids=lambda path: path.stem)
def path(request):
    return request.param


@pytest.fixture
def notebook(path):
    return nbformat.read(path, as_version=4)


def tags(cell):
    return set(cell.metadata.get("tags", []))


def code_cells(notebook):
    return {n: cell for n, cell in enumerate(notebook.cells, start=1) if cell.cell_type == "code"}


def parameter_names(notebook):
    (cell,) = [cell for cell in notebook.cells if "parameters" in tags(cell)]
    nodes = [node for node in ast.walk(ast.parse(cell.source)) if isinstance(node, ast.Name)]
    return {node.id for node in nodes if isinstance(node.ctx, ast.Store)}


def fenced(page, language):
    tokens = MarkdownIt().parse((ROOT / page).read_text(encoding="utf-8"))
    return [token.content for token in tokens if token.type == "fence" and token.info == language]


def papermill_commands(page):
    lines = "".join(fenced(page, "bash")).replace("\\\n", " ")
    return re.findall(r"^(?:\.venv/bin/)?(papermill .*)", lines, flags=re.MULTILINE)


def test_the_contents_list_every_notebook_and_page():
    toc = yaml.safe_load((ROOT / "book/_toc.yml").read_text(encoding="utf-8"))
    listed = [toc["root"], *(entry["file"] for part in toc["parts"] for entry in part["chapters"])]
    files = [*NOTEBOOKS, *(ROOT / "book").glob("*.md")]
    assert sorted(listed) == sorted(f"{file.parent.name}/{file.stem}" for file in files)


@pytest.mark.parametrize(("tag", "file"), PICTURES.items())
def test_one_cell_draws_each_stored_picture(tag, file):
    notebooks = [nbformat.read(path, as_version=4) for path in NOTEBOOKS]
    (owner,) = [nb for nb in notebooks for cell in nb.cells if tag in tags(cell)]
    assert pictures(owner)[file] == (ROOT / "book" / file).read_bytes(), "run `make notebooks`"


def test_every_cell_ran_in_order_without_error_or_warning(notebook):
    for count, (number, cell) in enumerate(code_cells(notebook).items(), start=1):
        assert cell.execution_count == count, f"cell {number}: run `make notebooks`"
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr", number


def test_papermill_shows_every_parameter_in_full(path, notebook):
    names = parameter_names(notebook)
    assert "eta" in names and names & {"seed", "seeds"}
    shown = papermill.inspect_notebook(path)  # what --help-notebook prints
    assert set(shown) == names, "an '=' in a comment hides its parameter"
    for name, details in shown.items():
        assert details["inferred_type_name"] != "None", f"{name} has no type annotation"
        assert details["help"], f"{name} has no comment on its line"


def test_the_cell_after_the_parameters_checks_them_all(notebook):
    cells = list(code_cells(notebook).values())
    after = next(cells[n + 1] for n, cell in enumerate(cells) if "parameters" in tags(cell))
    checked = {
        keyword.arg
        for node in ast.walk(ast.parse(after.source))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "parameters.check"
        for keyword in node.keywords
    }
    assert checked == parameter_names(notebook)


def test_quick_settings_are_parameters(notebook):
    assert set(notebook.metadata["halmdp"]["quick"]) <= parameter_names(notebook)


def test_the_rerunning_page_names_every_parameter(path, notebook):
    page = (ROOT / "book/rerunning.md").read_text(encoding="utf-8")
    assert path.stem in page
    assert [name for name in parameter_names(notebook) if f"`{name}`" not in page] == []


def test_every_image_has_alt_text(notebook):
    for number, cell in code_cells(notebook).items():
        for output in cell.outputs:
            for kind in output.get("data", {}):
                if kind.startswith("image/"):
                    assert output.metadata.get(kind, {}).get("alt"), f"cell {number}"


def test_only_timings_are_exempt_from_nbval(notebook):
    for number, cell in code_cells(notebook).items():
        exemptions = {tag for tag in tags(cell) if tag.startswith(("nbval", "raises"))}
        allowed = {"nbval-ignore-output"} if "timing" in tags(cell) else set()
        assert exemptions == allowed, f"cell {number}"
        assert not re.search(r"#\s*(NBVAL|PYTEST_VALIDATE)_", cell.source), f"cell {number}"


def test_no_trace_of_a_machine_or_a_run_is_stored(notebook):
    assert "papermill" not in notebook.metadata
    for number, cell in enumerate(notebook.cells, start=1):
        assert not {"papermill", "execution"} & set(cell.metadata), f"cell {number}"
        assert "injected-parameters" not in tags(cell), f"cell {number}"
        for output in cell.get("outputs", []):
            output.get("data", {}).pop("image/png", None)
        assert not MACHINE_PATH.search(str(cell)), f"cell {number}"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Work as in an activated environment, beside a copy of the notebooks."""
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    monkeypatch.setenv("MPLBACKEND", "agg")
    return tmp_path


def run(*arguments):
    command = [sys.executable, *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, f"{command}\n{result.stderr[-3000:]}"


COMMANDS = sorted({*papermill_commands("README.md"), *papermill_commands("book/rerunning.md")})


def test_the_pages_run_every_notebook_with_other_parameters(path):
    examples = [*COMMANDS, *fenced("book/rerunning.md", "python")]
    assert [text for text in examples if path.name in text and "--help-notebook" not in text]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda text: re.search(r"/(\S+)", text)[1])
def test_a_papermill_command_runs(command, folder):
    """In this process, since importing papermill takes as long as a short chapter."""
    with pytest.raises(SystemExit) as stop:
        papermill.cli.papermill([*shlex.split(command)[1:], "--no-request-save-on-cell-execute"])
    assert not stop.value.code


@pytest.mark.parametrize("page", ["README.md", "book/maps.md", "book/textbook.md"])
def test_the_python_examples_run(page, folder):
    blocks = fenced(page, "python")
    assert blocks
    run("-c", "\n".join(blocks))


def test_nbval_passes_without_a_home_folder(folder, monkeypatch):
    (folder / "a file").touch()
    monkeypatch.setenv("HOME", str(folder / "a file"))  # which not even root can write into
    for variable in ["MPLCONFIGDIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"]:
        monkeypatch.delenv(variable, raising=False)
    cell = nbformat.v4.new_code_cell("import matplotlib.pyplot", execution_count=1)
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), "quiet.ipynb")
    shutil.copy(ROOT / "conftest.py", folder)
    run("-m", "pytest", "--nbval", "--nbval-current-env", "quiet.ipynb")


def test_the_sweep_leaves_a_plot_and_different_curves_for_each_eta(folder):
    plt.switch_backend("agg")
    exec("\n".join(fenced("book/rerunning.md", "python")), {})
    plt.close("all")
    sweep = [load(file)["nroom-5x5", "flat"] for file in folder.glob("eta-*.csv")]
    assert len({curves.gain_error.tobytes() for curves in sweep}) == 3
    assert all(curves.seeds.tolist() == [0, 1] for curves in sweep)
    assert (folder / "sweep.png").read_bytes().startswith(b"\x89PNG")
