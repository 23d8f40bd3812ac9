"""Make the tests, and the notebooks that they start, independent of the user's set-up."""

import gc
import importlib
import os
import warnings

import pytest

os.environ["TQDM_DISABLE"] = "1"  # nbval would take a progress bar for an output
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests themselves fill the cores
if "PYTEST_XDIST_WORKER" in os.environ:  # a pool of processes would add only its start-up
    os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")

# Matplotlib speaks up when it builds its font cache, or finds no folder for it. Once that has
# happened here, the notebooks inherit the result and stay quiet. An old one also warns on import.
importlib.import_module("matplotlib.figure")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the cells of a notebook on one worker, since they share a kernel.

    xdist starts with the largest groups, so the chapters and the browser come first, and single
    tests level the workers at the end.
    """
    for item in items:
        if item.path.suffix == ".ipynb":
            item.add_marker(pytest.mark.xdist_group(item.path.stem))


def pytest_collection_finish():
    """Spare the garbage collector all that is imported by now."""
    gc.freeze()


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item, nextitem):
    """Kernels and browsers leave event loops open, whose warnings must not reach another file."""
    if nextitem is None or nextitem.path != item.path:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResourceWarning)
            gc.collect()
