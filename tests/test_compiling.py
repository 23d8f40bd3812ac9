"""A cache that is missing or damaged costs only time."""

import runpy
import subprocess
import sys

import pytest

from halmdp._support import compiling

MODULE = """
from halmdp._support.compiling import compiled

@compiled
def double(x):
    return 2 * x
"""


def run(folder):
    script = "from kernel import double; print(double(21), sum(double.stats.cache_hits.values()))"
    return subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True).split()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "kernel.py").write_text(MODULE)
    return tmp_path


def test_a_damaged_cache_is_written_again(folder):
    assert run(folder) == ["42", "0"]
    for pattern in "*.nbi", "*.nbc":
        (file,) = folder.glob(f"__pycache__/{pattern}")
        file.write_bytes(b"")
        assert run(folder) == ["42", "0"]
    assert run(folder) == ["42", "1"]


def test_without_a_writable_folder_nothing_is_cached(folder, monkeypatch):
    (folder / "__pycache__").touch()  # a file in the way stops root too, as permissions do not
    for name in "HOME", "XDG_CACHE_HOME":
        monkeypatch.setenv(name, str(folder / "__pycache__"))
    assert run(folder) == ["42", "0"]
    assert not list(folder.rglob("*.nbi"))


def test_an_editors_files_do_not_count_but_this_module_does(folder, monkeypatch):
    before = compiling._digest.__wrapped__(folder)
    (folder / ".#kernel.py").symlink_to("someone@somewhere.123")  # as Emacs locks a file
    (folder / "kernel copy.py").write_text("pass")
    assert compiling._digest.__wrapped__(folder) == before
    monkeypatch.setattr(compiling, "__file__", __file__)
    assert compiling._digest.__wrapped__(folder) != before


@pytest.mark.parametrize(("silence", "says"), [(0, True), (600, False)])
def test_a_long_compilation_says_what_it_is_doing(silence, says, folder, monkeypatch, capsys):
    monkeypatch.delenv("TQDM_DISABLE")
    monkeypatch.setattr(compiling, "_SILENCE", silence)
    assert runpy.run_path(str(folder / "kernel.py"))["double"](21) == 42
    assert ("compiling the loop 'double'" in capsys.readouterr().err) == says


def test_the_default_learner_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = "import halmdp; halmdp.learn(halmdp.domains.nroom(), 100)"
    subprocess.run([sys.executable, "-c", script], check=True)
    assert not list(tmp_path.rglob("*.nbi"))
