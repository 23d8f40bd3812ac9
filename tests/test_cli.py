import csv
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import halmdp
from halmdp.cli import main

OFFICE = "#######\n#S.#..#\n#....G#\n#######\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("office.txt").write_text(OFFICE)
    Path("old.csv").write_text("earlier")
    Path("old.png").write_text("earlier")


def assert_nothing_changed():
    files = {path.name: path.read_text() for path in Path().iterdir()}
    assert files == {"office.txt": OFFICE, "old.csv": "earlier", "old.png": "earlier"}


def rows(name):
    with open(name, newline="") as file:
        return list(csv.DictReader(file))


def test_the_module_reports_the_version():
    printed = subprocess.check_output([sys.executable, "-m", "halmdp", "--version"], text=True)
    assert printed == f"halmdp {halmdp.__version__}\n"


def test_the_gain_of_two_cells_is_the_root_of_a_quadratic(capsys):
    Path("two.txt").write_text("SG")
    assert main(["solve", "two.txt", "--eta", "2"]) == 0
    printed = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    a = np.exp(-2) / 2  # the matrix is [[a, a], [1, 0]]
    gain = np.log((a + np.sqrt(a * a + 4 * a)) / 2) / 2
    low, high = map(float, printed["bounds"].strip("[]").split(","))
    assert (printed["states"], printed["gain"]) == ("2", f"{gain:.10f}")
    assert low <= gain <= high and float(printed["residual"]) <= 1e-10


def test_a_map_is_written_exactly_with_its_cells():
    arguments = ["--goal", "1,4", "--goal", "(2, 1)", "--eta", "0.5"]
    assert main(["solve", "office.txt", *arguments, "--out", "old.csv", "--plot", "old.png"]) == 0
    world = halmdp.domains.read_map("office.txt", goals=[(1, 4), (2, 1)], eta=0.5)
    solution, table = halmdp.solve(world), rows("old.csv")
    assert list(table[0]) == ["state", "row", "column", "kind", "v", "z", "gain", "eta", "format"]
    assert [float(row["v"]) for row in table] == solution.v.tolist()
    assert [float(row["z"]) for row in table] == solution.z.tolist()
    assert {(float(r["gain"]), r["eta"], r["format"]) for r in table} == {
        (solution.gain, "0.5", "1")
    }
    goals = [(row["state"], row["row"], row["column"]) for row in table if row["kind"] == "goal"]
    assert goals == [("2", "1", "4"), ("4", "2", "1"), ("8", "2", "5")]
    with Image.open("old.png") as image:
        assert image.format == "PNG"


@pytest.mark.parametrize("name", ["nroom-3x3", "taxi-5"])
def test_an_instance_is_written_with_its_dead_states(name):
    assert main(["solve", name, "--out", "values.csv", "--plot", "values.SVG"]) == 0
    solution = halmdp.solve(halmdp.experiments.INSTANCES[name].build(1.0))
    table = rows("values.csv")
    assert [float(row["v"]) for row in table] == solution.v.tolist()
    assert [row["kind"] == "dead" for row in table] == np.isinf(solution.v).tolist()
    assert table[solution.reference]["kind"] == "goal"
    assert "<svg" in Path("values.SVG").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("", "required: PROBLEM"),
        ("taxi5", "did you mean 'taxi-5'"),
        ("missing.txt", "no map file missing.txt"),
        (".", "no map file"),
        ("old.png", "no map below"),
        ("taxi-5 --goal 1,1", "--goal is for maps"),
        ("taxi-5 --legend w=wall", "--legend is for maps"),
        ("office.txt --legend wall", "expected entries such as w=wall"),
        ("office.txt --legend w=wal", "did you mean 'wall'"),
        ("office.txt --legend w=wall --legend w=floor", "two meanings"),
        ("taxi-5 --eta 0", "eta must be positive"),
        ("office.txt --eta nan", "eta must be finite"),
        ("office.txt --eta 0,5", "invalid float"),
        ("office.txt --goal 3", "expected ROW,COLUMN"),
        ("office.txt --goal 0,0", "on a wall"),
        ("office.txt --plot picture", "must end in"),
        ("office.txt --plot nowhere/a.png", "no folder nowhere"),
        ("office.txt --out .", "not an ordinary file"),
        ("office.txt --out ./office.txt", "different files"),
    ],
)
def test_an_error_is_one_line_and_loses_nothing(capsys, arguments, reason):
    with pytest.raises(SystemExit) as stop:
        sys.exit(main(["solve", "--out", "old.csv", *arguments.split()]))
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code != 0
    assert line.startswith("halmdp: error: ") and reason in line
    assert_nothing_changed()


@pytest.mark.parametrize(("failure", "status"), [(KeyboardInterrupt, 130), (OSError, 1)])
def test_a_failure_while_writing_leaves_both_earlier_files(monkeypatch, failure, status):
    def write_half(figure, path, **options):
        Path(path).write_text("half")
        raise failure

    monkeypatch.setattr(Figure, "savefig", write_half)
    assert main(["solve", "office.txt", "--out", "old.csv", "--plot", "old.png"]) == status
    assert_nothing_changed()


def test_output_goes_through_a_link_and_keeps_its_permissions():
    Path("old.csv").chmod(0o600)
    Path("link.csv").symlink_to("old.csv")
    assert main(["solve", "office.txt", "--out", "link.csv"]) == 0
    assert len(rows("old.csv")) == 9 and Path("old.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    "text", ["wPw\nwGw", "-S=\n|G+", "%S%\n*G*", "=S=\n=G=", "1,S,1\n1,G,1", "#S#\n#G#\n,##"]
)
def test_the_legend_that_an_error_suggests_can_be_pasted(capsys, text):
    Path("other.txt").write_text(text)
    assert main(["solve", "other.txt"]) == 1
    flag = shlex.split(capsys.readouterr().err.rpartition(" or ")[2])
    assert main(["solve", *flag, "other.txt"]) == 0
    assert capsys.readouterr().out.split()[:2] == ["states", "2"]


def test_the_help_warns_of_x_and_y(capsys):
    with pytest.raises(SystemExit):
        main(["solve", "--help"])
    assert "x, y, which is COLUMN,ROW" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("flag", ["--goal", "--legend"])
def test_the_value_that_an_error_suggests_is_taken(capsys, flag):
    Path("yard.txt").write_text("....G\n" * 4 if flag == "--goal" else "Pw\n.G")
    with pytest.raises(SystemExit):
        main(["solve", "yard.txt", flag, "what"])
    example = re.search(r"such as (\S+), not", capsys.readouterr().err)[1]
    assert main(["solve", "yard.txt", flag, example]) == 0


@pytest.mark.parametrize(
    ("text", "legend"), [("S w\n  G", " =floor,w=wall"), ("S,,w\n.,.,G", "w=wall, =floor")]
)
def test_a_space_is_a_symbol_only_at_the_start_of_a_legend(capsys, text, legend):
    Path("yard.txt").write_text(text)
    assert main(["solve", "yard.txt", "--legend", legend]) == 0
    assert "states    5" in capsys.readouterr().out


def test_a_warning_is_one_line(capsys):
    Path("pocket.txt").write_text("SG#.")
    assert main(["solve", "pocket.txt"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("halmdp: warning: pocket.txt: floor that cannot reach a goal")


def test_the_book_says_what_to_install():
    """`.ci/run` follows the advice, in a new environment, and builds the book."""
    script = "import sys, halmdp.cli; sys.modules['papermill'] = None; sys.exit(halmdp.cli.main())"
    result = subprocess.run([sys.executable, "-c", script, "book"], capture_output=True, text=True)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and 'pip install ".[book]"' in line
    assert_nothing_changed()
