"""The ``halmdp`` command. Each subcommand imports what it needs, so that ``--help`` is instant."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NoReturn

import halmdp

from ._support.files import replacing

_PICTURES = (".png", ".pdf", ".svg")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    options = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            options.run(options)
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except (ImportError, MemoryError, OSError, RuntimeError, ValueError) as error:
        _say(f"error: {str(error) or type(error).__name__}")
        return 1
    return 0


def _say(message: str) -> None:
    print(f"halmdp: {message}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _say(f"error: {message} (see {self.prog} --help)")
        self.exit(2)


def _parser() -> argparse.ArgumentParser:
    about = "Hierarchical average-reward linearly-solvable MDPs."
    parser = _Parser(prog="halmdp", description=about)
    parser.add_argument("--version", action="version", version=f"halmdp {halmdp.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    about = "execute every chapter and build the book"
    book = commands.add_parser("book", help=about, description=f"{about.capitalize()}.")
    book.add_argument("--out", type=_path, default="_build", metavar="DIR", help="default: _build")
    book.add_argument("--quick", action="store_true", help="small budgets, noted on every page")
    book.add_argument("--stored", action="store_true", help="run nothing: show the stored results")
    book.add_argument(
        "--only",
        nargs="+",
        action="extend",
        default=[],
        metavar="CHAPTER",
        help="run just this chapter, such as 7 or 07-nroom, and take the rest as stored",
    )
    book.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter, such as eta, in every chapter that has it; may be repeated",
    )
    book.set_defaults(run=_book)

    about = "find the optimal gain and values of an instance or a map"
    solve = commands.add_parser("solve", help=about, description=f"{about.capitalize()}.")
    solve.add_argument(
        "problem", metavar="PROBLEM", help="a map file, or an instance such as nroom-3x3 or taxi-5"
    )
    solve.add_argument("--eta", type=float, default=1.0, help="inverse temperature (default: 1)")
    solve.add_argument(
        "--goal",
        type=_cell,
        action="append",
        metavar="ROW,COLUMN",
        help="add a goal to a map, counting from 0,0 at the top left; may be repeated. "
        "A Moving AI scenario gives x, y, which is COLUMN,ROW",
    )
    solve.add_argument(
        "--legend",
        type=_legend,
        action="extend",
        metavar="SYMBOL=KIND,...",
        help="what a map's symbols mean: wall, floor, start or goal, as in w=wall,P=start",
    )
    solve.add_argument(
        "--plot", type=_path, metavar="FILE", help=f"draw the solution ({', '.join(_PICTURES)})"
    )
    solve.add_argument("--out", type=_path, metavar="FILE.csv", help="write one row per state")
    solve.set_defaults(run=_solve)
    return parser


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _cell(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"[\s(\[]*(\d+)\s*[, ]\s*(\d+)[\s)\]]*", text)):
        raise argparse.ArgumentTypeError(f"expected ROW,COLUMN, such as 3,4, not {text!r}")
    return int(match[1]), int(match[2])


def _legend(text: str) -> list[tuple[str, str]]:
    entry = r"(.?|[^,=]*)\s*=\s*(\w+)(?:\s*,\s*|\s*$)"  # a symbol may be , or =, the first a space
    if not re.fullmatch(f"(?:{entry})+", text):
        raise argparse.ArgumentTypeError(f"expected entries such as w=wall,P=start, not {text!r}")
    return [(key.strip() or key, kind.lower()) for key, kind in re.findall(entry, text)]


def _value(text: str) -> int | float | str:
    """Return a plain number as a number. The chapters convert all else themselves."""
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?\d*\.?\d+(e-?\d+)?", text) else text


def _book(options: argparse.Namespace) -> None:
    from .book.build import build

    parameters: dict[str, object] = {}
    for name, text in options.parameter:
        value = text if name == "save" else _value(text)
        if parameters.setdefault(name, value) != value:
            raise ValueError(f"-p {name} is given twice, as {parameters[name]} and as {text}")
    modes = {"quick": options.quick, "stored": options.stored, "only": options.only}
    page = build(options.out, parameters=parameters, **modes)
    print(f"The book is ready. Open {page.as_uri()}")


def _solve(options: argparse.Namespace) -> None:
    from ._export import write_csv, write_picture

    if options.plot and options.plot.suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot must end in one of {', '.join(_PICTURES)}, not {options.plot}")
    files = [path.resolve() for path in (_path(options.problem), options.out, options.plot) if path]
    if len(set(files)) < len(files):
        raise ValueError("PROBLEM, --out and --plot must be different files")

    # Both outputs are known to be writable before solving, and neither is replaced until the end.
    with ExitStack() as outputs:
        table = options.out and outputs.enter_context(replacing(options.out))
        picture = options.plot and outputs.enter_context(replacing(options.plot))
        problem = _problem(options)
        print(f"states    {problem.n_states:,}", flush=True)
        solution = halmdp.solve(problem)
        assert solution.gain_bounds is not None
        print(f"eta       {problem.eta:g}")
        print(f"gain      {solution.gain:.10f}")
        print(f"bounds    {list(solution.gain_bounds)}")
        print(f"residual  {solution.residual:.1e}", flush=True)
        if table:
            write_csv(solution, table)
        if picture:
            write_picture(solution, picture)


def _problem(options: argparse.Namespace) -> "halmdp.ALMDP | halmdp.Hierarchy":
    """Read the file of that name if there is one, and otherwise build the instance."""
    from ._support.checks import as_choice

    path, legend = _path(options.problem), dict(options.legend or [])
    if clashes := [key for key, kind in options.legend or [] if legend[key] != kind]:
        raise ValueError(f"--legend gives two meanings to {clashes[0]!r}")
    if path.exists() and not path.is_dir():
        return halmdp.domains.read_map(path, options.goal, options.eta, legend)
    instances = halmdp.experiments.INSTANCES
    name = as_choice(options.problem, instances, f"there is no map file {path}, so PROBLEM")
    if options.goal or legend:
        raise ValueError(f"{'--goal' if options.goal else '--legend'} is for maps, not for {name}")
    return instances[name].build(options.eta)
