"""Execute the chapters in a staging folder and render them with Jupyter Book."""

import html
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import nbformat
import yaml

from halmdp import textbook
from halmdp.book import address, chapters, publish
from halmdp.book.execute import PICTURES, execute, for_each, pictures, try_settings

QUICK_NOTICE = "Quick build: small budgets, so the results are not those that the text discusses."
STORED_NOTICE = "These pages show the results stored with the notebooks. Nothing was run afresh."


def build(
    out: Path,
    *,
    quick: bool = False,
    stored: bool = False,
    only: Sequence[str] = (),
    parameters: Mapping[str, object] | None = None,
    sources: Path | None = None,
) -> Path:
    """Build the book and return the page to open. Every page says how it was built.

    Parameters
    ----------
    out
        Receives the site in ``html`` and the notebooks in ``executed``, once all has succeeded.
    quick
        Use each notebook's small parameters.
    stored
        Run nothing: show the outputs stored in the notebooks.
    only
        Run just these chapters, and show the stored outputs of the rest.
    parameters
        Values for the chapters that have these names. They come before those of `quick`.
    sources
        The folder that holds ``book`` and ``notebooks``; by default the package's own.

    Raises
    ------
    RuntimeError
        If a cell fails or Sphinx warns.
    ValueError
        Before any long work: if a chapter or a parameter is unknown, if a value is refused, or if
        building would overwrite a file that an earlier build did not write.
    """
    if stored and (quick or only or parameters):
        raise ValueError("--stored runs nothing, so it cannot go with --quick, --only or -p.")
    sources, parameters = sources or _own_sources(), parameters or {}
    paths = chapters.find(sources)
    to_run = [] if stored else chapters.find(sources, only)
    shares = chapters.share_out(parameters, to_run)
    settings = {p: (chapters.quick_settings(p) if quick else {}) | shares[p] for p in to_run}
    publish.check(out, ["html/index.html", *(f"executed/{path.name}" for path in paths)])
    notebooks = {path: chapters.read(path) for path in paths}
    if parameters:
        print("Checking the parameters", file=sys.stderr, flush=True)
        try_settings({path: settings[path] for path in to_run if shares[path]})

    notebooks |= for_each(to_run, lambda path: execute(path, settings[path]))
    for path in to_run:
        if notice := _notice(quick, shares[path]):
            notebooks[path].cells.insert(1, nbformat.v4.new_markdown_cell(f"> **{notice}**"))
    banner = STORED_NOTICE if stored else _notice(quick, parameters)
    if only:
        run = ", ".join(path.stem for path in to_run)
        banner = f"Only {run} ran afresh; other chapters show their stored results. {banner}"

    with tempfile.TemporaryDirectory(prefix="halmdp-") as folder:
        stage, result = Path(folder, "stage"), Path(folder, "result")
        _copy_pages(sources / "book", stage / "book")
        shutil.copyfile(textbook.__file__, stage / "book" / "textbook.py")  # a page prints it
        (stage / "notebooks").mkdir()
        for path, notebook in notebooks.items():
            nbformat.write(notebook, stage / "notebooks" / path.name)
            for name, image in pictures(notebook).items():
                (stage / "book" / name).write_bytes(image)
        _configure(stage / "book" / "_config.yml", banner, address.repository(sources))
        _render(stage)
        result.mkdir()
        (stage / "_build" / "html").rename(result / "html")
        (stage / "notebooks").rename(result / "executed")
        publish.publish(result, out)
    return out.resolve() / "html" / "index.html"


def _notice(quick: bool, parameters: Mapping[str, object]) -> str:
    """Say how a run differs from the one that the text discusses, if it does."""
    sentences = [QUICK_NOTICE] if quick else []
    if values := [f"{name} = {value}" for name, value in parameters.items() if name != "save"]:
        sentences.append(f"Run with {'; '.join(values)}. The text discusses the default values.")
    return " ".join(sentences)


def _own_sources() -> Path:
    """Return the sources that the wheel carries, or those of the clone."""
    package = Path(__file__).resolve().parents[1]
    return package / "_sources" if (package / "_sources").is_dir() else package.parent


def _copy_pages(source: Path, target: Path) -> None:
    """Copy the pages as writable files, without the pictures that the notebooks must supply."""
    for path in source.rglob("*"):
        if path.is_file() and path.relative_to(source).as_posix() not in PICTURES.values():
            copy = target / path.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)


def _configure(config: Path, banner: str, repository: str | None) -> None:
    """Put a banner and a link to the repository on every page, where there are any."""
    settings = yaml.safe_load(config.read_text(encoding="utf-8"))
    theme = settings["sphinx"]["config"]["html_theme_options"]
    if banner:
        theme["announcement"] = html.escape(banner.strip())
    if repository:
        link = {"name": "Source of this book", "url": repository, "icon": "fa-solid fa-code-branch"}
        theme["icon_links"] = [link]
        footer = f'<p><a href="{repository}">{link["name"]}</a></p>'
        theme["extra_footer"] = theme.get("extra_footer", "") + footer
    config.write_text(yaml.safe_dump(settings), encoding="utf-8")


def _render(stage: Path) -> None:
    """Run Jupyter Book, which keeps global state, in a process of its own."""
    print("Rendering the pages", file=sys.stderr, flush=True)
    # jsonschema does without this optional module, which would take two seconds to import.
    script = "import sys; sys.modules['rfc3987_syntax'] = None; import jupyter_book.cli.main as jb"
    command = [sys.executable, "-X", "utf8", "-c", f"{script}; jb.main()"]
    command += ["build", ".", "--config", "book/_config.yml", "--toc", "book/_toc.yml"]
    command += ["--path-output", ".", "-W", "--keep-going", "-q"]
    run = subprocess.run(command, cwd=stage, capture_output=True, encoding="utf-8")
    if run.returncode != 0:
        # What follows Sphinx's warnings is only Jupyter Book's own traceback.
        warnings = run.stderr.rpartition("Traceback (most recent call last)")[0].strip()
        report = (warnings or run.stderr).replace(f"{stage.resolve()}/", "")
        raise RuntimeError(f"The pages did not render cleanly:\n{report}")
