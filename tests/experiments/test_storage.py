import csv
import re
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

from halmdp.domains import taxi
from halmdp.experiments import Curves, Trial, load, run, save
from halmdp.experiments.curves import MEASURES

FORMAT_1 = """\
key_1,key_2,key_type,run,seed,samples,error,gain_error,base_error,regret,seconds,diverged,rows,format
taxi,0.5,"(str, float)",0,7,10,0.25,-0.5,nan,nan,0.001,False,4,1
taxi,0.5,"(str, float)",0,7,100,0.125,0.1,nan,0.0,0.002,False,4,1
taxi,0.5,"(str, float)",1,3,10,3.0,2.0,nan,nan,0.001,True,4,1
taxi,0.5,"(str, float)",1,3,100,inf,inf,inf,inf,inf,True,4,1
"""
FORMAT_2 = FORMAT_1.replace(",1\n", ",2\n")
KEYS = [
    *["1", "1.5", "", " a ", 'a,"b"\r\nc', "nan", "True", "η", "('a', 1)"],
    *[1, 1.5, False, -np.inf, 2**70, np.int64(4), np.float32(0.1), np.str_("s")],
    *[(), ("a",), ("a", 1), ("a", ""), (("a", 0.1), ("b", (True,)))],
]
FORMULAS = [
    "=1+1",
    "+1",
    "-a",
    "@SUM(A1)",
    "\t=1",
    "\r=1",
    " =1",
    "＝1",
    "'=1",
    '"=1',
    "''",
    "-inf",
]
FORMULAS += ["a;=1", "a,=1", "a\t=1", "a\n=1", "a\r=1", 'a";=1', "a\\x3b", "a\0", "a\u2028=1"]
CONVERTED = ["NA", "None", "null", "007", "1.50", "true", "T", "1e3", "a ", "é", "e\u0301", "3/4"]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "curves.csv"


@pytest.fixture
def curves():
    """Return floats of every size, with the special ones among them, and a repeated seed."""
    rng = np.random.default_rng(0)
    measures = rng.normal(size=(5, 3, 4)) * 10.0 ** rng.integers(-320, 300, (5, 3, 4))
    measures[:, 1] = [np.inf, -np.inf, np.nan, -0.0]
    seeds, samples = np.array([2**63 - 1, 0, 0]), np.array([10, 20, 30, 10**12])
    return Curves(seeds, samples, *measures, np.array([False, True, False]))


def assert_same(loaded, results):
    assert list(loaded) == list(results)
    for key in results:
        for field in fields(Curves):
            got, expected = (getattr(r[key], field.name) for r in (loaded, results))
            np.testing.assert_array_equal(got, expected, strict=True)
            assert np.array_equal(np.signbit(got[got == 0]), np.signbit(expected[expected == 0]))


def test_every_key_and_number_comes_back_exactly(curves, file):
    results = {key: replace(curves, seconds=curves.seconds + n) for n, key in enumerate(KEYS)}
    save(results, file)
    assert_same(load(file), results)
    assert [type(key) for key in load(file)][9:12] == [int, float, bool]


def test_real_runs_come_back_exactly(file):
    trials = {n: Trial(taxi(3), n, {"method": "sweep"}, regret_every=20) for n in (50, 500)}
    results = run(trials, [4, 2], n_jobs=1)
    save(results, str(file))
    assert_same(load(str(file)), results)


@pytest.mark.parametrize("separator", ",;\t")
def test_no_key_is_a_formula_whatever_the_spreadsheet_splits_at(curves, file, separator):
    results = {key: curves for text in [*FORMULAS, -np.inf, -2] for key in [text, ("a", text)]}
    save(results, file)
    assert_same(load(file), results)
    with file.open(newline="", encoding="utf-8") as lines:
        rows = list(csv.reader(lines, delimiter=separator))
    assert len(rows) == 1 + 12 * len(results) and len(rows[1]) == (14 if separator == "," else 1)
    risky = {cell for row in rows for cell in row[:2] if re.match(r"\s*[-+=@＝]", cell)}
    assert {cell.partition(",")[0] for cell in risky} == {"-2", "-1e999"}  # only numbers


def test_random_text_comes_back_unchanged(curves, file):
    rng, letters = np.random.default_rng(0), [*"aNA1=-'\"\\;, \t\r\n.é\u0301\xa0", "x3b"]
    one = Curves(*(np.zeros(shape, int) for shape in [1, 1, *[(1, 1)] * 5, 1]))
    keys = {"".join(rng.choice(letters, rng.integers(6))): one for _ in range(2000)}
    save(keys, file)
    assert list(load(file)) == list(keys)


@pytest.mark.parametrize("text", CONVERTED)
def test_pandas_cannot_convert_a_key_that_is_text(curves, file, text):
    save({text: curves}, file)
    pd.read_csv(file).to_csv(file)
    assert list(load(file)) == [text]


def test_format_1_keeps_its_text_as_it_is(file):
    for text in ["'=1'", " a ", "=1", ""]:
        file.write_text(FORMAT_1.replace("taxi", text))
        assert list(load(file)) == [(text, 0.5)]


def test_format_1_is_read_as_it_was_released_and_saved_as_format_2(file):
    file.write_text(FORMAT_1)
    curves = load(file)["taxi", 0.5]
    assert (curves.seeds.tolist(), curves.diverged.tolist()) == ([7, 3], [False, True])
    assert curves.error.tolist() == [[0.25, 0.125], [3, np.inf]]
    save({("taxi", 0.5): curves}, file)
    assert file.read_text() == FORMAT_2


@pytest.mark.parametrize("separator", ",;\t")
def test_pandas_reads_it_as_a_tidy_table_and_may_write_it_back(curves, file, separator):
    results = {("taxi", "sweep"): curves, ("taxi", "flat"): curves}
    save(results, file)
    table = pd.read_csv(file, converters=dict.fromkeys(MEASURES, float))  # else it loses a digit
    assert table.groupby("key_2").diverged.sum().to_dict() == {"flat": 4, "sweep": 4}
    table.sort_values(["samples", "key_2"], ascending=False).iloc[:, ::-1].to_csv(
        file, sep=separator
    )
    assert_same(load(file), results)


BY_R = """\
"","key_1","key_2","key_type","run","seed","samples","error","gain_error","base_error","regret",\
"seconds","diverged","rows","format"
"1","taxi",0.5,"(str, float)",0,7,10,0.25,-0.5,NA,NA,0.001,"False",4,2
"2","taxi",0.5,"(str, float)",0,7,1e+02,0.125,0.1,NA,0,0.002,"False",4,2
"3","taxi",0.5,"(str, float)",1,3,10,3,2,NaN,NaN,1e-03,"True",4,2
"4","taxi",0.5,"(str, float)",1,3,1e+02,Inf,Inf,Inf,Inf,Inf,"True",4,2
"""
GERMAN = re.sub(",(?! )", ";", FORMAT_2).replace(".", ",").replace("False", "FALSCH")
SAVED_AGAIN = {
    "R": BY_R,
    "German": GERMAN.replace("True", "WAHR").replace("0,001", "1,00E-03"),
    "decimal commas in quotes": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', FORMAT_2),
    "each line in one cell": re.sub(
        "(?m)^taxi.*", lambda line: '"' + line[0].replace('"', '""') + '"', FORMAT_2
    ),
    "sep": "sep=;\n" + GERMAN,
    "title": '"Run 3, on taxi\n,,,\n# by me; 2026\n' + FORMAT_2,
    "code fence": f"```csv\n{FORMAT_2}```\n",
    "totals": FORMAT_2 + "Total,2.0,,2,20,220,inf,inf,,,inf,2,16,8\n",
    "header as words": FORMAT_2.replace("key_type", "Key Type ").replace("gain_", "gain."),
    "spaces after commas": re.sub(",(?! )", ", ", FORMAT_2),
    "spaces in format 1": re.sub(",(?! )", ", ", FORMAT_1),
    "stray spaces": FORMAT_2.replace("taxi", " taxi\xa0", 1).replace(",7,", ", 7 ,"),
    "minus sign": FORMAT_2.replace("-", "\N{MINUS SIGN}"),
    "whole numbers as floats": FORMAT_2.replace(",100,", ",100.0,"),
    "empty rows": FORMAT_1.replace("False", "FALSE") + ",,,\n\n",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", SAVED_AGAIN)
def test_another_programs_way_of_saving_makes_no_difference(file, form, encoding):
    file.write_text(FORMAT_1)
    results = load(file)
    file.write_text(SAVED_AGAIN[form], encoding, newline="\r\n")
    assert_same(load(file), results)


def test_two_decimal_marks_open_once_they_are_made_one_as_the_error_says(file):
    file.write_text(mixed := GERMAN.replace("0,25", "0.25"))
    with pytest.raises(ValueError, match="save them with one decimal mark"):
        load(file)
    file.write_text(mixed.replace(".", ","))
    assert load(file)["taxi", 0.5].error[0, 0] == 0.25


def test_curves_are_saved_under_a_key_as_the_error_says(curves, file):
    with pytest.raises(TypeError, match="as in") as refusal:
        save(curves, file)
    save(results := eval(str(refusal.value).partition("as in")[2]), file)
    assert_same(load(file), results)


def test_a_file_in_a_code_page_opens_once_it_is_saved_as_the_error_says(file):
    file.write_text(FORMAT_2.replace("taxi", "Büro"), "cp1252")
    with pytest.raises(ValueError, match="UTF-8; save it as one"):
        load(file)
    file.write_text(file.read_text("cp1252"), "utf-8")
    assert list(load(file)) == [("Büro", 0.5)]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n", "not a CSV file in UTF-8"),
        ("state,v,format\n0,0.0,1\n", "not a file of curves"),
        (FORMAT_1.partition("\n")[0], "no rows"),
        (FORMAT_1.replace(",1\n", ",3\n"), "format 3, but this halmdp reads 1 and 2"),
        (FORMAT_2.replace("taxi", "=1+1'"), "line 2: key_1 .* another program has changed it"),
        (FORMAT_2.replace("taxi", "NA'"), "another program has changed it"),
        (FORMAT_2.replace("taxi", "05-Mar"), "another program has changed it"),
        (GERMAN.replace(";100;", ";1.000;"), "line 3: samples .* no separator"),
        (FORMAT_2.replace(",7,", ",1.23457E+11,"), "line 2: seed .* all its digits"),
        (GERMAN.replace("3,0", "3.000"), "a point in line 4 and a comma in line"),
        (FORMAT_2.replace("-0.5", "(0.5)"), "line 2: gain_error .* a plain number"),
        (FORMAT_2.replace("True", "ИСТИНА"), "line 4: diverged .* True or False"),
        (FORMAT_2.replace('"(str, float)"', "", 1), "line 2: key_type cannot be ''"),
        (FORMAT_2.replace("seconds", "time"), "no column 'seconds'"),
        (FORMAT_1[:-14], "line 5 has 10 fields, not 14"),
        (FORMAT_1[:-2], "line 5: format cannot be ''"),
        (FORMAT_1.rsplit("taxi", 1)[0], "run 1 of .*taxi.* has no row at 100 samples"),
        (FORMAT_1 + FORMAT_1.splitlines()[1], "line 6: run 0 .* already has a row at 10 samples"),
        (FORMAT_1.replace("0.125", "#NAME?"), "line 3: error cannot be '#NAME"),
        (FORMAT_1.replace(",7,", f",{2**63},"), "line 2: seed cannot be"),
        (FORMAT_1.replace("3,100", "4,100"), "run 1 .* differ in seed"),
        (FORMAT_1.replace("float)", "list)"), "line 2: key_type cannot be"),
        (FORMAT_1.replace("float)", "float"), "line 2: key_type cannot be"),
        (FORMAT_1.replace("key_2", "eta"), "no column 'key_2'"),
        (FORMAT_1.replace("regret", "error"), "more than one column 'error'"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_with_the_cause(file, text, reason):
    file.write_bytes(text.encode() if isinstance(text, str) else text)
    with pytest.raises(ValueError, match=f"curves.csv: .*{reason}"):
        load(file)


def test_a_file_cut_after_any_line_is_refused_or_warned_of(curves, file, recwarn):
    save({"a": curves, "b": curves}, file)
    lines = file.read_text().splitlines(keepends=True)
    load(file)
    assert not recwarn
    for kept in range(1, len(lines)):
        file.write_text("".join(lines[:kept]))
        try:
            load(file)
        except ValueError:
            continue
        assert f"only {kept - 1} of the 24 rows" in str(recwarn.pop(UserWarning).message)


def test_a_failed_save_leaves_the_earlier_file(curves, file):
    file.write_text("earlier")
    for results, reason in [
        (curves, "must map keys to Curves"),
        ({"panel": {"sweep": curves}}, "must map keys to Curves"),
        ({}, "nothing to save"),
        ({("a", None): curves}, "not None"),
        ({np.nan: curves}, "not nan"),
        ({"a": curves, "b": replace(curves, seeds=curves.seeds[:1])}, "longer"),
    ]:
        with pytest.raises((TypeError, ValueError), match=reason):
            save(results, file)
    assert {path.name: path.read_text() for path in file.parent.iterdir()} == {file.name: "earlier"}
