import re
import sys

import nbformat
import papermill.cli
import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

from halmdp import parameters
from halmdp.parameters import count, counts, flag, name, names, number, path

TAXIS = ["taxi-5", "taxi-8"]
DEFAULTS = "eta: float = 1.0\nseeds: int = 5\nrooms: list = [2, 2]\nsearch: bool = False"
CHECK = """from halmdp import parameters
parameters.check(globals(), eta=parameters.number(above=0), seeds=parameters.count(),
                 rooms=parameters.counts(length=2), search=parameters.flag())"""


@pytest.mark.parametrize(
    ("rule", "typed", "meant"),
    [
        (number(above=0), "1e-2", 0.01),
        (number(least=0, most=1), 1, 1.0),
        (number(), " -3 ", -3.0),
        (count(), 1e6, 1_000_000),
        (count(), "1e6", 1_000_000),
        (count(), "20_000", 20_000),
        (count(least=0), 0, 0),
        (count(), str(2**64 + 1), 2**64 + 1),
        (count(odd=True), "5", 5),
        (counts(length=2), "[3, 4]", [3, 4]),
        (counts(length=2), (3, 4), [3, 4]),
        (counts(length=2), 3, [3, 3]),
        (counts(), "10,100", [10, 100]),
        (counts(), ["1e3", 5.0], [1000, 5]),
        (counts(), 7, [7]),
        (flag(), "true", True),
        (flag(), "False", False),
        (flag(), "no", False),
        (flag(), 1, True),
        (name(TAXIS), "Taxi-8", "taxi-8"),
        (path(), "", ""),
        (path(), None, ""),
        (names(TAXIS), "taxi-5", ["taxi-5"]),
        (names(TAXIS), "taxi-8, taxi-5", ["taxi-8", "taxi-5"]),
        (names(TAXIS), "['taxi-5', \"taxi-8\"]", TAXIS),
    ],
)
def test_values_are_read_as_typed(rule, typed, meant):
    namespace = {"x": typed}
    for _ in range(2):
        assert parameters.check(namespace, x=rule) is None
        assert repr(namespace["x"]) == repr(meant)


@pytest.mark.parametrize(
    ("rule", "typed", "reason"),
    [
        (number(above=0), 0, "above 0"),
        (number(most=1), "1.5", "at most 1"),
        (number(), "nan", "finite number"),
        (number(), "0,5", "finite number"),
        (number(), None, "finite number"),
        (count(), True, "finite number"),
        (count(), 2.5, "whole number"),
        (count(), 0, "at least 1, not 0$"),
        (count(odd=True), 4, "odd, such as 5"),
        (counts(length=2), "1,2,3", "2 entries, not 3"),
        (counts(least=0), "10,000", "commas separate"),
        (counts(most=9), [3, 10], "at most 9"),
        (counts(), "[]", "at least one"),
        (flag(), "maybe", "true or false"),
        (name(TAXIS), "taxi8", "did you mean 'taxi-8'"),
        (names(TAXIS), "taxi-5,taxi-5", "more than once"),
        (path(), True, "name of a file"),
        (path(), "results/", "name of a file"),
        (path(), ".", "not an ordinary file"),
        (path(), "no such folder/a.csv", "no folder no such folder"),
    ],
)
def test_impossible_values_are_named_and_change_nothing(rule, typed, reason):
    namespace = {"fine": "1", "x": typed}
    with pytest.raises(ValueError, match=f"x = .*{reason}"):
        parameters.check(namespace, fine=count(), x=rule)
    assert namespace == {"fine": "1", "x": typed}


def test_a_missing_parameter_is_named():
    with pytest.raises(ValueError, match="'eta' is not set"):
        parameters.check({}, eta=number())


@pytest.mark.parametrize(
    ("rule", "typed", "advice", "meant"),
    [
        (number(), "x", r"such as (.*), (.*) or (.*)", [3, 0.5, 1e6]),
        (count(odd=True), 4, r"such as (.*)", [5]),
        (counts(), "10,000", r"write (.*) or (.*) for", [[10_000], [10_000]]),
        (path(), True, r"such as (.*), or empty()", ["curves.csv", ""]),
    ],
)
def test_the_values_that_an_error_suggests_are_taken(rule, typed, advice, meant):
    with pytest.raises(ValueError, match=advice) as refusal:
        rule(typed)
    assert list(map(rule, re.search(advice, str(refusal.value)).groups())) == meant


def test_the_check_passes_once_the_parameters_cell_has_run(shell):
    with pytest.raises(ValueError, match="Run the parameters cell first"):
        run(shell, CHECK)
    run(shell, DEFAULTS, CHECK)
    assert shell.user_ns["rooms"] == [2, 2]


@pytest.fixture
def shell(monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # IPython replaces it
    return InteractiveShell(config=Config({"HistoryManager": {"enabled": False}}))


def run(shell, *cells, history=True):
    for cell in cells:
        shell.run_cell(cell, store_history=history).raise_error()


@pytest.mark.parametrize("history", [True, False], ids=["jupyter", "nbval"])
def test_the_check_can_be_rerun_among_other_variables(shell, history):
    run(shell, DEFAULTS, CHECK, "seed = 3\netas = [1, 2]", CHECK, history=history)
    run(shell, DEFAULTS, "seeds = '1e2'", CHECK, CHECK, history=history)
    assert shell.user_ns["seeds"] == 100


def test_a_misspelling_in_the_parameters_cell_is_caught(shell):
    with pytest.raises(ValueError, match="'sedes'.* did you mean 'seeds'"):
        run(shell, DEFAULTS + "\nsedes = 2", CHECK)


@pytest.mark.parametrize(("own", "other"), [("steps", "samples"), ("samples", "steps")])
def test_steps_and_samples_are_one_parameter(shell, own, other):
    defaults = f"{own}: int = 100\nseed: int = 1"
    check = f"from halmdp.parameters import *\ncheck(globals(), {own}=count(), seed=count())"
    for cells, expected in [
        ([defaults, f"# Parameters\n{other} = '1e3'", check, check], 1000),
        ([defaults, f"# Parameters\n{other} = '2e3'\n{own} = 2000", check], 2000),
        ([f"{other} = 3000\nseed = 1", check], 3000),
        ([defaults, check, f"{other} = [1, 2]", check], 100),  # a later variable is no parameter
        ([defaults, "# Parameters\nseed = 2", check], 100),
    ]:
        run(shell, *cells)
        assert shell.user_ns[own] == expected
    with pytest.raises(ValueError, match=f"{other} = 7: it is another name for {own} = 100"):
        run(shell, defaults, f"# Parameters\n{own} = 100\n{other} = 7", check)
    with pytest.raises(ValueError, match=f"{other} = 0: .* at least 1"):
        run(shell, defaults, f"# Parameters\n{other} = 0", check)


def test_a_notebook_without_steps_has_no_samples(shell):
    with pytest.raises(ValueError, match="no parameter 'samples'"):
        run(shell, DEFAULTS, "# Parameters\nsamples = 5", CHECK)


def test_checking_a_path_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "old.csv").write_text("earlier")
    assert path()("~/old.csv") == str(tmp_path / "old.csv")
    assert path()(tmp_path / "new.csv") == str(tmp_path / "new.csv")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"old.csv": "earlier"}


def test_a_folder_that_cannot_be_written_is_refused(tmp_path, monkeypatch):
    def refuse(**options):  # permissions alone would not stop root
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    with pytest.raises(ValueError, match="Cannot write .*a.csv: Permission denied"):
        path()(tmp_path / "a.csv")


def run_papermill(folder, *arguments):
    cells = [DEFAULTS, CHECK, "print(eta, seeds, rooms, search)"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
    notebook.cells[0].metadata.tags = ["parameters"]
    nbformat.write(notebook, folder / "in.ipynb")
    files = [str(folder / "in.ipynb"), str(folder / "out.ipynb")]
    command = [*files, "-k", "python3", "-l", "python", *arguments]
    papermill.cli.papermill.main(command, standalone_mode=False)


def test_papermill_values_are_converted(tmp_path):
    typed = ["-p", "seeds", "1e3", "-p", "rooms", "[3, 4]", "-p", "search", "true"]
    run_papermill(tmp_path, *typed, "-y", "eta: 1e-2")
    output = nbformat.read(tmp_path / "out.ipynb", 4).cells[-1].outputs[0]
    assert output.text == "0.01 1000 [3, 4] True\n"


def test_papermill_stops_on_a_misspelt_name(tmp_path):
    with pytest.raises(papermill.PapermillExecutionError) as failure:
        run_papermill(tmp_path, "-p", "seed", "3")
    assert "no parameter 'seed'" in failure.value.evalue
    assert "did you mean 'seeds'?" in failure.value.evalue
