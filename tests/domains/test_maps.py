import ast
import re
import shlex
import warnings

import gymnasium
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import halmdp
from halmdp._support import limits
from halmdp.cli import main
from halmdp.domains import parse_map, read_map
from halmdp.domains.map_files import MAX_BYTES

pytestmark = pytest.mark.filterwarnings("error")

OFFICE = "#######\n#S.#..#\n#....G#\n#######\n"
MOVING_AI = "type octile\nheight 3\nwidth 4\nmap\n@.GT\n.S.O\nW..@\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "a map.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_map(path, **options)

    return read


def assert_same(world, other):
    np.testing.assert_array_equal(world.grid.states, other.grid.states)
    np.testing.assert_array_equal(world.P.toarray(), other.P.toarray())
    assert (world.goals, world.start) == (other.goals, other.start)


@pytest.mark.parametrize(
    ("text", "restart", "start"), [("S.\n.G", [1, 0, 0, 0], 0), ("..\n.G", [1 / 3] * 3 + [0], None)]
)
def test_the_model_matches_one_worked_out_on_paper(read, text, restart, start):
    world = read(text, eta=2)
    moves = np.array([[1, 1, 1, 0], [1, 1, 0, 1], [1, 0, 1, 1]]) / 3
    np.testing.assert_allclose(world.P.toarray(), [*moves, restart])
    assert world.rewards.tolist() == [-1, -1, -1, 0]
    assert (world.start, world.goals, world.reference, world.eta) == (start, (3,), 3, 2)
    assert world.grid.goals == {3: (1, 1)}


def test_goals_are_added_after_those_drawn_and_only_once(read):
    world = read(OFFICE, goals=[(1, 4), (2, 5), (1, 4)])
    assert list(world.grid.goals.values()) == [(2, 5), (1, 4)]
    assert world.reference == world.grid.state(2, 5)
    assert world.P[[world.grid.state(1, 4)]].indices.tolist() == [world.start]


@pytest.mark.parametrize(
    "saved",
    [
        OFFICE.replace("\n", "\r\n"),
        OFFICE.replace("\n", "\r"),
        OFFICE.replace("\n", "\r\r\n"),
        OFFICE.replace("\n", "  \t\n"),
        OFFICE.replace("#", "x").replace(".", " ").lower(),
        OFFICE.replace("#", "X"),
        OFFICE.rstrip(),
        f"\n  \n{OFFICE}\n\n",
        f"4,7\n{OFFICE}",
        f"Office\n{OFFICE}",
        f"# Second floor, 2024\n\n4 x 7\n\n{OFFICE}",
        f"Büro\n{OFFICE}".encode("cp1252"),
        *(OFFICE.encode(code) for code in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    ],
)
def test_a_map_as_people_save_it_is_the_same_map(read, saved):
    assert_same(read(saved), read(OFFICE))


def test_spaces_are_floor_up_to_an_open_edge(read):
    assert_same(read("S  \n   \n #G\n"), read("S..\n...\n.#G\n"))


@pytest.mark.parametrize("prefix", ["", "\ufeff", "\nA benchmark\n"])
def test_moving_ai_letters_are_ground_not_goal_and_start(read, prefix):
    world = read(prefix + MOVING_AI.replace("\n", " \r\n"), goals=[(2, 1)])
    assert_same(world, read("#..#\n...#\n#G.#\n"))


def test_floor_that_cannot_reach_a_goal_is_left_out(read):
    with pytest.warns(UserWarning, match=r"left out \(2 of the cells, first at \(0, 3\)\)"):
        world = read("SG#.\n..#.")
    assert_same(world, read("SG##\n..##"))


HOOK = ["S...", "###.", "G..."]


@pytest.mark.parametrize("rows", [HOOK, ["S..", "##.", "G.."], OFFICE.split(), ["S.G"]])
@pytest.mark.parametrize(
    "widen",
    [
        *(" " * n for n in (1, 2, 3, 7)),
        "\N{NO-BREAK SPACE}",
        lambda row: "".join(2 * cell for cell in row),
        lambda row: "".join(3 * cell for cell in row),
        lambda row: "  ".join(2 * cell for cell in row),
        lambda row: "".join(
            cell + " " * (1 + (n + row.count(".")) % 3) for n, cell in enumerate(row)
        ),
    ],
)
def test_a_map_that_is_spaced_out_or_doubled_is_the_tight_one(read, rows, widen):
    wide = list(map(widen if callable(widen) else widen.join, rows))
    heading = f"Second floor\n{len(rows)},{len(rows[0])}\n"
    for world in parse_map(wide), read(heading + "\n".join(wide)):
        assert_same(world, parse_map(rows))


def test_the_spaced_hook_has_its_gain():
    world = parse_map(["  ".join(row) for row in HOOK])
    assert (world.n_states, round(halmdp.solve(world).gain, 6)) == (9, -0.986543)


def test_the_cliff_as_gymnasium_prints_it_and_doubled_blank_floors():
    cliff = gymnasium.make("CliffWalking-v1", render_mode="ansi")
    cliff.reset()
    world = parse_map(cliff.render(), legend={"o": "floor", "C": "wall", "x": "start", "T": "goal"})
    assert_same(world, parse_map([*["." * 12] * 3, "S" + "#" * 10 + "G"]))
    doubled = re.sub("(.)", r"\1\1", OFFICE.replace(".", " "))
    assert_same(parse_map(doubled), parse_map(OFFICE))


@pytest.mark.parametrize(
    ("text", "cause", "n_states"),
    [
        ("# # # #\n# S G #\n# # # #", "blank columns may be spacing", 11),
        ("#  #  #\nS     G\n#  #  #", "blank columns may be spacing", 15),
        ("S . .\n#   .\nG . .", "blank columns may be spacing", 14),
        (".. .. ..\n## ## GG", "blank columns may be spacing", 12),
        ("S . . .\n######.\nG . . .", "several characters wide", 15),
        ("#########\n### S  G \n#########", "several characters wide", 6),
        ("########\n## S G##\n########", "several characters wide", 4),
        ("......\n##..GG", "several characters wide", 10),
        ("##########\n##S   G ##\n##########", "several characters wide", 6),
        ("#########\n# S . . #\n# # # . #\n# G . . #\n#########", "may be spacing", 19),
        ("#######\nS . . .\n. . . G\n#######", "may be spacing", 14),
        ("......\nG ..S \n......", "several characters wide", 18),
        ("S.......\n######..\nGG......", "several characters wide", 18),
        ("########\n##S.G.##\n########", "several characters wide", 4),
    ],
)
def test_a_map_with_two_readings_says_so_until_the_legend_settles_it(text, cause, n_states):
    with pytest.warns(UserWarning, match=cause) as caught:
        world = parse_map(text)
    legend = ast.literal_eval(str(caught[0].message).partition("legend=")[2])
    assert world.n_states == n_states
    assert_same(parse_map(text, legend=legend), world)


def indented(rows):
    return "".join(f"    {row}\n" for row in rows)


def reading(given):
    """Return a map's cells, or None if it is refused, and whether its spacing was doubted."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            cells = parse_map(given).grid.states.tolist()
        except ValueError:
            cells = None
    return cells, any("redraw it tight" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("floor", ". ")
@pytest.mark.parametrize("field", ["{:<2}", "{:>2}", "{:<3}", "{:^3}", "{:>3}", "{:.<2}", "{:.>2}"])
def test_a_map_of_wide_cells_is_the_tight_one_or_is_doubted(floor, field):
    rng = np.random.default_rng(0)
    for n in range(40):
        cells = np.where(rng.random(rng.integers(4, 7, 2)) < 0.25, "#", floor)
        cells[0, 1], cells[1, 3], cells[-2, 0], cells[-1, -1] = "##SG"
        rows = np.pad(cells, n % 2, constant_values="#")
        wall = "#" * len(field.format("#"))
        wide = ["".join(wall if c == "#" else field.format(c) for c in row) for row in rows]
        found, doubted = reading(indented(wide) if n < 20 else wide)
        assert doubted or found == reading(["".join(row) for row in rows])[0], wide


@pytest.mark.parametrize(
    "text",
    [
        "......\n..##..\n..##..\n......",
        "####\n..##\n...S\n....\n##.G",
        "S     \n  ##  \n  ##  \n     G",
    ],
)
def test_a_wall_that_is_two_cells_thick_is_no_sign_of_wide_cells(text):
    assert parse_map(text, [(2, 0)]).n_states == len(re.findall("[^#\n]", text))


def test_the_flag_that_settles_a_doubt_works(tmp_path, capsys):
    (path := tmp_path / "hall.txt").write_text("# # # #\n# S G #\n# # # #")
    with pytest.warns(UserWarning, match="spacing") as caught:
        read_map(path)
    flag = shlex.split(re.search("--legend '.*?'", str(caught[0].message))[0])
    assert main(["solve", str(path), *flag]) == 0
    shown = capsys.readouterr()
    assert "states    11" in shown.out and not shown.err


@pytest.mark.parametrize(
    "printed",
    [
        "\n".join(map("\t\t".join, HOOK)),
        pd.DataFrame(map(list, HOOK)).to_string(header=False),
        pd.DataFrame(map(list, HOOK)).to_csv(header=False),
        str(pd.DataFrame(map(list, HOOK))),
        str(np.array([*map(list, HOOK)])),
        str(np.eye(3, dtype=int)),
    ],
)
def test_what_a_print_adds_to_a_map_is_named_and_gets_no_legend(printed):
    with pytest.raises(ValueError, match="header and index, brackets or empty columns") as refusal:
        parse_map(printed)
    assert "legend=" not in str(refusal.value)


def test_the_lake_as_gymnasium_prints_it_is_read_without_its_colours():
    lake, legend = gymnasium.make("FrozenLake-v1", render_mode="ansi"), {"F": "floor", "H": "wall"}
    lake.reset()
    with pytest.raises(ValueError, match="remove the terminal's colour codes"):
        parse_map(lake.render(), legend=legend)
    plain = re.sub(r"\x1b\[\d+m", "", lake.render())
    assert_same(parse_map(plain, legend=legend), parse_map("S...\n.#.#\n...#\n#..G"))


def test_the_spacing_is_named_before_the_error_that_it_causes():
    with pytest.warns(UserWarning, match="spacing"), pytest.raises(ValueError, match="one start"):
        parse_map("SS .. ..\n## ## GG")


def test_minigrids_picture_is_refused_with_a_recipe_that_works():
    rows = ["WGWGWGWG", "WG>>  WG", "WG  GGWG", "WGWGWGWG"]
    legend = {"W": "wall", ">": "start"}
    with pytest.raises(ValueError, match="two characters a cell") as refusal:
        parse_map(rows, legend=legend)
    kept = [eval(str(refusal.value).split("`")[1], {"row": row}) for row in rows]
    assert_same(parse_map(kept, legend=legend), parse_map("####\n#S.#\n#.G#\n####"))


@pytest.mark.parametrize("seed", range(3))
def test_a_walled_map_with_blank_floors_is_read_as_drawn(seed):
    rng = np.random.default_rng(seed)
    for _ in range(30):
        inner = np.where(rng.random(rng.integers(1, 5, 2) * 2 + 1) < 0.7, " ", "#")
        inner[::2], inner[:, 0] = " ", " "
        inner[1::2][:, 1:][:, ::2] = "#" if rng.random() < 0.5 else " "
        inner[0, 0], inner[-1, -1] = "S", "G"
        rows = ["".join(row) for row in np.pad(inner, 1, constant_values="#")]
        assert_same(parse_map(rows), parse_map([row.replace(" ", ".") for row in rows]))


@pytest.mark.parametrize(
    "text",
    ["S   G", "S  \n # \n  G", "S   \n ## \n   G", "#####\n#S. #\n# .G#\n#####"],
)
def test_blanks_that_are_plainly_floor_stay_floor(text):
    for given in text, indented(text.split("\n")):
        assert_same(parse_map(given), parse_map(text.replace(" ", ".")))


@pytest.mark.parametrize("top", ["sep=,", "Our yard,,,\n,,,", "# Saved: 2026-01-05\n# By: me"])
def test_a_table_may_have_a_heading_as_spreadsheets_write_it(read, top):
    assert_same(read("\n".join([top, *map(",".join, HOOK), ",,,"])), parse_map(HOOK))


@pytest.mark.parametrize(
    ("text", "advice", "mended"),
    [
        ("S..\n\n..G", "remove it", "S..\n..G"),
        ("S..\n\n..G", "draw an open row with dots", "S..\n...\n..G"),
        ("S..", "draw a G", "S.G"),
        ("S█\n.G".encode("cp437"), "save the map as UTF-8", "S█\n.G".encode()),
        ("version 1\n0\ta.map\t4\t3\t1\t1\t2\t2\t1.4", "the .map file that it", MOVING_AI),
        ("```\nS.G\n```", "remove any code fence", "S.G"),
        ("S\t\t.\t\tG", "or empty columns", "S\t.\tG"),
        (",0,1,2,3\n0,S,.,.,G", "without its header and index", "S,.,.,G"),
        (MOVING_AI.replace("height 3", ""), "such as 'height 32'", MOVING_AI),
    ],
)
def test_a_map_that_is_mended_as_the_error_says_is_read(read, text, advice, mended):
    options = {"legend": {"█": "wall"}, "goals": [(1, 1)] if mended == MOVING_AI else None}
    with pytest.raises(ValueError, match=advice):
        read(text, **options)
    assert read(mended, **options).goals


def test_a_picture_is_read_as_an_array(tmp_path):
    Image.fromarray(BITS > 0).save(tmp_path / "yard.png")
    with pytest.raises(ValueError, match="load a picture .* as an array, for parse_map"):
        read_map(tmp_path / "yard.png")
    with Image.open(tmp_path / "yard.png") as picture:
        world = parse_map(np.array(picture), [(0, 3)], legend=WALLS)
    assert_same(world, parse_map("...G\n.##.\n...."))


def test_a_goal_is_given_in_each_way_that_the_error_names(tmp_path):
    (path := tmp_path / "hall.txt").write_text("S.X")
    with pytest.raises(ValueError, match="goals=.* or --goal ROW,COLUMN.* in the legend"):
        read_map(path)
    assert_same(read_map(path, legend={"X": "goal"}), parse_map("S.G"))
    assert_same(read_map(path, goals=[(0, 1)]), parse_map("SG#"))
    assert main(["solve", str(path), "--goal", "0,1"]) == 0


def test_the_calls_that_errors_suggest_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "office.txt").write_text(OFFICE)
    with pytest.raises(ValueError, match="use read_map") as refusal:
        parse_map("office.txt")
    assert_same(eval(str(refusal.value).partition("use ")[2]), parse_map(OFFICE))
    with pytest.raises(TypeError, match="mapping such as") as refusal:
        parse_map("Sw\n.G", legend="w=wall")
    assert parse_map("Sw\n.G", legend=eval(re.search("{.*}", str(refusal.value))[0])).n_states == 3
    with pytest.raises(ValueError, match="Moving AI scenario, give") as refusal:
        parse_map(MOVING_AI, goals=[(2, 0)])
    swapped = eval(str(refusal.value).partition("give ")[2])
    assert [*parse_map(MOVING_AI, goals=[swapped]).grid.goals.values()] == [(0, 2)]


@pytest.mark.parametrize("wall", "w-")
def test_the_flag_that_an_error_suggests_works(tmp_path, wall):
    (path := tmp_path / "hall.txt").write_text(f"S{wall}\n.G")
    with pytest.raises(ValueError, match="--legend") as refusal:
        read_map(path)
    assert main(["solve", str(path), *shlex.split(str(refusal.value).rpartition(" or ")[2])]) == 0


def test_the_margin_of_a_walled_map_is_left_out_quietly(read):
    assert read("  ###\n###S#\n#G  #\n#####\n###\n").n_states == 4
    with pytest.warns(UserWarning, match="left out"):
        read("######\n#SG# #\n######\n")


def test_a_short_line_is_filled_with_floor_and_a_warning(read):
    with pytest.warns(UserWarning, match=r"short line .* first at \(1, 1\)"):
        assert read("S..\n.\n..G").n_states == 9


@pytest.mark.parametrize(
    ("text", "goals", "reason"),
    [
        ("", None, "is empty"),
        ("\ufeff \n\n", None, "is empty"),
        ("Office\n", None, "no map below"),
        ("\nOffice\n" + OFFICE.replace("G", "?"), None, r"'\?' at line 5, column 6"),
        ("##o####\n" + OFFICE, None, "'o' at line 1, column 3"),
        ("ooooooo\n" + OFFICE, None, "'o' at line 1, column 1"),
        ("S\t.G\n....", None, r"'\\t' at line 1, column 2"),
        ("  S.?\n  ..G", None, r"'\?' at line 1, column 5"),
        ("SFHF\nFHFG", None, "'F' at line 1, column 2"),
        ("S±G".encode("cp1252"), None, "save the map as UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0", None, "not text"),
        ("version 1\n0\ta.map\t4\t4\t1\t1\t2\t2\t1.4\n", None, "a Moving AI scenario"),
        ("S,.,.\n.,G", None, "3 cells in line 1, but 2 in line 2"),
        ("S,,.\n.,.,G", None, "unknown cell '' in line 1"),
        (",0,1,2,3\n0,0,1,0,0", None, "without its header and index"),
        (",,\n,,", None, "is empty"),
        ("S..\n\n..G", None, "line 2 is blank"),
        ("7,4\n" + OFFICE, None, "line 1 gives 7 rows and 4 columns, but the map has 4 and 7"),
        (MOVING_AI.replace("height 3", "height 4"), [(1, 1)], "header gives 4 rows"),
        (MOVING_AI.replace(".S.O", ".S."), [(1, 1)], "width 4, but line 6 has 3"),
        (MOVING_AI.replace("height 3", "height three"), [(1, 1)], "such as 'height 32'"),
        (MOVING_AI.replace("map\n", ""), [(1, 1)], "says 'map'"),
        (MOVING_AI.replace("W", "#"), [(1, 1)], "'#' at line 7, column 1"),
        (MOVING_AI, None, "no goal"),
        ("S..", [], "no goal"),
        (OFFICE, [(0, 0)], r"\(0, 0\) is on a wall"),
        (OFFICE, [(5, 2)], "outside the map"),
        (OFFICE, [(-1, 2)], "at least 0"),
        (OFFICE, [(1, 2, 3)], "pairs"),
        (OFFICE, [(1, 1)], "on the start"),
        ("S.S.G", None, "more than one start"),
        ("S#.G", None, "no goal can be reached from the start"),
        ("..#G", None, "no floor"),
    ],
)
def test_a_bad_map_is_refused_with_the_file_and_the_cause(read, text, goals, reason):
    with pytest.raises(ValueError, match=f"a map.txt: .*{reason}"):
        read(text, goals=goals)


YARD = ["...g", ".##.", "s..."]
BITS = np.array([[0, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 0]])
WALLS = {1: "wall", 0: "floor"}


@pytest.mark.parametrize(
    "given",
    [
        "\n".join(YARD),
        "\n" + "".join(f"        {row}\n" for row in YARD) + "    ",
        "Yard 2\n" + "".join(f"\t{row}\n" for row in YARD),
        [f"{row}\r\n" for row in YARD],
        tuple(map(tuple, YARD)),
        np.array(YARD),
        np.array([list(row) for row in YARD], dtype="S1"),
        pd.DataFrame(map(list, YARD)),
        "\n \n".join(", ".join(row) for row in YARD),
    ],
)
def test_text_rows_and_arrays_give_the_same_map_as_a_file(read, given):
    world = parse_map(given, eta=2)
    assert (world.n_states, world.eta) == (10, 2)
    assert_same(world, read("\n".join(YARD)))


def test_an_indented_file_is_read_without_its_indent_and_says_so(read):
    with pytest.warns(UserWarning, match="indent of 8") as caught:
        world = read("".join(f"        {row}\n" for row in YARD))
    assert_same(world, parse_map(YARD))
    assert caught[0].filename == __file__
    assert parse_map([f"..{row}" for row in YARD]).n_states == 16  # an open edge, as it advises


def test_an_uneven_indent_is_named():
    with pytest.warns(UserWarning) as caught:
        parse_map("...g\n    .##.\n    s...")
    assert any("an indent that only some rows have" in str(w.message) for w in caught)


def test_a_space_in_the_legend_is_a_cell_like_any_other():
    assert_same(parse_map([" S ", " G "], legend={" ": "floor"}), parse_map([".S.", ".G."]))
    assert_same(parse_map([" S ", " G "], legend={" ": "wall"}), parse_map(["#S#", "#G#"]))


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("wwPw\nw..w\nwwGw", "##S#\n#..#\n##G#"),
        ("%%%%\n%P.%\n%%G%", "####\n#S.#\n##G#"),
        ("█S█\n█G█", "#S#\n#G#"),
        ("SFFF\nFHFH\nFFFH\nHFFG", "S...\n.#.#\n...#\n#..G"),
        ("FFHF\nSFFG", "..#.\nS..G"),
        ("0,1,0\nS,0,G", ".#.\nS.G"),
        ("#,#,#\nS,,G", "###\nS.G"),
    ],
)
def test_other_symbols_are_read_with_the_legend_that_the_error_suggests(read, text, plain):
    with pytest.raises(ValueError, match="unknown") as refusal:
        read(text)
    legend = ast.literal_eval(re.search(r"legend=(\{.*\})", str(refusal.value))[1])
    assert_same(read(text, legend=legend), read(plain))


def test_gymnasiums_own_lake_is_a_map():
    lake = gymnasium.make("FrozenLake-v1").unwrapped.desc
    world = parse_map(lake, legend={"F": "floor", "H": "wall"})
    assert_same(world, parse_map("S...\n.#.#\n...#\n#..G"))


def test_a_legend_overrides_the_usual_meanings(read):
    assert_same(read("S.GE", legend={"G": "floor", "E": "goal"}), read("S..G"))
    assert_same(read("S,G\n,,#", legend={",": "floor"}), read("S.G\n..#"))
    assert_same(read(MOVING_AI, legend={"W": "floor", "G": "goal"}), read("#.G#\n...#\n...#"))


@pytest.mark.parametrize(
    "save",
    [
        lambda path: np.savetxt(path, BITS),
        lambda path: np.savetxt(path, BITS, delimiter=",", header="Our yard"),
        lambda path: np.savetxt(path, BITS, "%d", delimiter="\t"),
        lambda path: np.savetxt(path, BITS, "%d", delimiter=""),
        lambda path: np.savetxt(
            path, BITS, '"%d"', delimiter=";", newline=";\r\n", footer=";;;", comments=""
        ),
        lambda path: pd.DataFrame(BITS).to_csv(
            path, header=False, index=False, encoding="utf-8-sig"
        ),
    ],
)
def test_a_saved_grid_of_0_and_1_keeps_its_first_row(tmp_path, save):
    save(tmp_path / "grid.csv")
    world = read_map(tmp_path / "grid.csv", [(0, 3)], legend=WALLS)
    assert_same(world, parse_map("...G\n.##.\n...."))


@pytest.mark.parametrize("grid", [BITS, BITS > 0, BITS * 1.0, BITS.tolist(), pd.DataFrame(BITS)])
@pytest.mark.parametrize(
    "legend", [WALLS, {"1": "wall", "0": "floor"}, {True: "wall", 0.0: "floor"}]
)
def test_an_array_of_0_and_1_needs_a_legend(grid, legend):
    assert_same(parse_map(grid, [(0, 3)], legend=legend), parse_map("...G\n.##.\n...."))
    with pytest.raises(ValueError, match='legend={"0": "floor", "1": "wall"}'):
        parse_map(grid, [(0, 3)])


def test_the_first_row_of_a_narrow_table_is_not_a_size():
    assert_same(parse_map("0,1\n0,0", [(1, 1)], legend=WALLS), parse_map(".#\n.G"))


def test_a_title_that_could_be_a_row_gets_a_warning(read):
    with pytest.warns(UserWarning, match="'wwPw' is taken as a title"):
        read("wwPw\n...G")
    assert_same(read("wwPw\n...G", legend={"w": "wall", "P": "start"}), read("##S#\n...G"))
    with pytest.warns(UserWarning, match="'w w P w' is taken as a title"):
        read("w w P w\n. . . G")


@pytest.mark.parametrize(
    ("goal", "hinted"),
    [((0, 3), False), ((1, 3), False), ((2, 0), True), ((3, 1), False), ((4, 0), False)],
)
def test_a_bad_goal_hints_at_x_and_y_only_if_the_swap_is_open(read, goal, hinted):
    with pytest.raises(ValueError, match="on a wall|outside") as refusal:
        read(MOVING_AI, goals=[goal])
    assert ("(x, y), as in a Moving AI scenario, give (0, 2)" in str(refusal.value)) == hinted
    assert ("(x, y)" in str(refusal.value)) == hinted


@pytest.mark.parametrize(
    ("given", "legend", "reason"),
    [
        ("office.txt", None, r"use read_map\('office.txt'\)"),
        (None, None, "must be text, a list of rows"),
        ([0, 1, 0], WALLS, r"not a list of shape \(3,\)"),
        (np.zeros((2, 2, 3)), WALLS, r"shape \(2, 2, 3\)"),
        ([], None, "is empty"),
        ([[]], None, "is empty"),
        ([[0, 1], [0]], WALLS, "2 cells in row 0, but 1 in row 1"),
        ([[0, 1], [0, np.nan]], WALLS, "unknown cell 'nan' in row 1"),
        ("S.G", "w=wall", "must be a mapping"),
        ("S.G", {"w": "walls"}, "did you mean 'wall'"),
        ("S.G", {"wall": "w"}, "maps symbols to kinds"),
        ("S.G", {"w%": "wall"}, "one character"),
        ("S.G", {1: "wall", "1": "floor"}, "two meanings"),
    ],
)
def test_parse_map_says_what_it_takes(given, legend, reason):
    with pytest.raises((TypeError, ValueError), match=reason):
        parse_map(given, legend=legend)


@pytest.mark.parametrize("given", [OFFICE, YARD, BITS])
def test_read_map_points_to_parse_map(given):
    with pytest.raises((TypeError, ValueError), match="use parse_map"):
        read_map(given)
    assert parse_map(given, [(1, 4) if given is OFFICE else (0, 3)], legend=WALLS).n_states >= 9


def test_a_file_past_the_limit_is_refused(tmp_path):
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 32 MiB"):
        read_map(tmp_path / "huge")


def test_restart_rows_that_would_not_fit_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 20_000_000)
    text = "G" * 100 + f"\n{'.' * 100}" * 99
    with pytest.raises(halmdp.TooLargeError, match="100 goals that each restart anywhere"):
        read(text)
    assert read(text[:-1] + "S").n_states == 10_000


@pytest.mark.parametrize("start", ["S", "."])
def test_tiles_decompose_the_map_without_changing_its_solution(read, start):
    world = read(f"{start}..#....\n........\n.#....G.\n...#....\n")
    labels = world.tiles(4)
    cells = world.grid.state([0, 3, 0, 3, 2], [0, 2, 4, 7, 6])
    assert labels[cells].tolist() == [0, 0, 1, 1, -1]
    flat, tiled = halmdp.solve(world), halmdp.solve(halmdp.decompose(world, labels))
    assert tiled.gain == pytest.approx(flat.gain, abs=1e-9)
    np.testing.assert_allclose(tiled.v, flat.v, atol=1e-8)


def test_a_walled_off_part_with_its_own_goal_does_not_change_the_gain(read):
    whole, part = halmdp.solve(read("G..#S.G")), halmdp.solve(read("####S.G"))
    assert whole.gain == pytest.approx(part.gain, abs=1e-10)
    assert np.isfinite(whole.v).all() and whole.v[0] == 0


def test_a_first_row_with_unknown_letters_among_floor_is_no_title():
    with pytest.raises(ValueError, match="legend"):
        halmdp.domains.parse_map(["P.w.", "...G"])
    with pytest.raises(ValueError, match="legend"):
        halmdp.domains.parse_map(["P . w .", ". . . G"])
