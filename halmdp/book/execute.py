"""Run notebooks through papermill, keeping their results and no trace of the run."""

import base64
import logging
import re
import signal
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import joblib
import matplotlib.font_manager  # noqa: F401  (so that no chapter prints news of the font cache)
import nbformat
import papermill
import zmq
from ipykernel.kernelspec import get_kernel_dict
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from papermill.translators import translate_parameters
from tqdm import tqdm

from halmdp.book.chapters import Settings, read, tagged

Result = TypeVar("Result")

# The figure of a cell with one of these tags is also a file, for the landing page and the README.
PICTURES = {"headline": "headline.png", "idea": "idea.png"}
_KERNELSPEC = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}
_AT_ONCE = 2  # the long chapters use every core themselves, so more would gain little

# Every failure is raised with its cause, so papermill's log of it would only be noise.
logging.getLogger("papermill").addHandler(logging.NullHandler())


class _ThisPython(AsyncKernelManager):
    """Start the kernel in this interpreter, whatever kernels the user has registered."""

    started: ClassVar[weakref.WeakSet["_ThisPython"]] = weakref.WeakSet()

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.started.add(self)
        if zmq.has("curve"):
            self.transport_encryption = "auto"

    @property
    def kernel_spec(self) -> KernelSpec:
        # Errors in cells still reach us; the kernel's own log only adds noise after Ctrl-C.
        spec = get_kernel_dict(extra_arguments=["--log-level=CRITICAL"])
        # A progress bar would be stored among the outputs, and chapters share the cores already.
        spec["env"] = {"TQDM_DISABLE": "1", "OPENBLAS_NUM_THREADS": "1"}
        return KernelSpec(**spec)


def for_each(paths: Sequence[Path], work: Callable[[Path], Result]) -> dict[Path, Result]:
    """Do `work` for each notebook, reporting progress on standard error.

    Two run at a time, but a notebook with a cell tagged ``timing`` has the machine to itself.
    """
    alone = [path for path in paths if tagged(read(path), "timing")]
    together = [path for path in paths if path not in alone]

    def reported(path: Path) -> Result:
        label = f"[{[*together, *alone].index(path) + 1}/{len(paths)}] {path.stem}"
        tqdm.write(label, file=sys.stderr)
        start, result = time.monotonic(), work(path)
        tqdm.write(f"{label} done in {time.monotonic() - start:.0f} s", file=sys.stderr)
        return result

    return _in_threads(together, reported, _AT_ONCE) | _in_threads(alone, reported, 1)


def execute(path: Path, settings: Settings | None = None) -> NotebookNode:
    """Return the notebook at `path` with fresh outputs, under these values of its parameters.

    The file is only read, and the notebook runs in a temporary folder.

    Raises
    ------
    RuntimeError
        If a cell fails or the kernel dies. The message names the notebook and the cell.
    """
    settings, started = settings or {}, list[NotebookNode]()
    try:
        return _without_traces(_papermill(read(path), settings, started, path.stem), settings)
    except papermill.PapermillExecutionError as error:
        traceback = re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(error.traceback))
        reason = f"{error.ename}: {error.evalue}\n{traceback}"
        raise RuntimeError(_failure(path, started, reason)) from error
    except DeadKernelError as error:
        reason = "the kernel died, perhaps for lack of memory"
        raise RuntimeError(_failure(path, started, reason)) from error


def try_settings(settings: dict[Path, Settings]) -> None:
    """Run each notebook as far as the cell after its parameters, which checks them.

    Raises
    ------
    ValueError
        With the reason of every notebook that refuses its settings.
    """

    def refusal(path: Path) -> str:
        notebook = read(path)
        code = [cell for cell in notebook.cells if cell.cell_type == "code"]
        notebook.cells = code[: code.index(tagged(notebook, "parameters")[0]) + 2]
        try:
            _papermill(notebook, settings[path], [], path.stem)
        except papermill.PapermillExecutionError as error:
            return f"{path.stem} refuses {error.evalue}"
        return ""

    if refusals := [r for r in _in_threads(list(settings), refusal, _AT_ONCE).values() if r]:
        raise ValueError("\n".join(refusals))


def pictures(notebook: NotebookNode) -> dict[str, bytes]:
    """Return, under its file name in ``book``, the first PNG image of each cell that names one."""
    found: dict[str, bytes] = {}
    for tag, file in PICTURES.items():
        for cell in tagged(notebook, tag):
            for output in cell.get("outputs", []):
                if image := output.get("data", {}).get("image/png"):
                    found.setdefault(file, base64.b64decode(image))
    return found


def _in_threads(
    paths: Sequence[Path], work: Callable[[Path], Result], at_once: int
) -> dict[Path, Result]:
    """Do `work` for each notebook. The first failure, or Ctrl-C, stops all the kernels."""
    with ThreadPoolExecutor(min(at_once, joblib.cpu_count())) as pool:
        futures = {path: pool.submit(work, path) for path in paths}
        try:
            for future in as_completed(futures.values()):
                future.result()
        finally:
            running = [future for future in futures.values() if not future.cancel()]
            while wait(running, timeout=0.1).not_done:  # again, for a kernel that is only starting
                for manager in list(_ThisPython.started):
                    with suppress(OSError, RuntimeError):  # it has no kernel, or none any more
                        run_sync(manager.signal_kernel)(signal.SIGTERM)
    return {path: future.result() for path, future in futures.items()}


def _papermill(
    notebook: NotebookNode, settings: Settings, started: list[NotebookNode], name: str
) -> NotebookNode:
    """Run a notebook, and add each cell to `started` as it starts."""
    notebook.metadata.kernelspec = nbformat.from_dict(_KERNELSPEC)
    with tempfile.TemporaryDirectory() as scratch:
        return papermill.execute_notebook(
            notebook,
            None,
            parameters=dict(settings),
            resources={"metadata": {"path": scratch}},  # `cwd` would move every thread there
            progress_bar=sys.stderr.isatty() and {"leave": False, "desc": name},
            coalesce_streams=True,  # how a stream is cut differs between equal runs
            kernel_manager_class=_ThisPython,
            on_cell_start=lambda cell, cell_index: started.append(cell),
        )


def _failure(path: Path, started: list[NotebookNode], reason: str) -> str:
    """Name the last cell started, counting as in the source notebook."""
    own = [cell for cell in started if "injected-parameters" not in cell.metadata.get("tags", [])]
    if not own:
        return f"{path.name} failed before its first cell: {reason}"
    first_line = own[-1].source.strip().partition("\n")[0]
    return f"{path.name} failed in cell {len(own)} ({first_line}): {reason}"


def _without_traces(notebook: NotebookNode, settings: Settings) -> NotebookNode:
    """Drop what differs between equal runs: times, versions and where results were saved."""
    shown = {name: value for name, value in settings.items() if name != "save"}
    for cell in tagged(notebook, "injected-parameters"):
        cell.source = translate_parameters("python3", "python", shown)
    notebook.metadata.pop("papermill", None)
    notebook.metadata.language_info.pop("version", None)
    for cell in notebook.cells:
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
    return notebook
