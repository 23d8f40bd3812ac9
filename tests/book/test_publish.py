import json
import os
import shutil
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from halmdp.book.publish import MANIFEST, publish


@pytest.fixture
def out(tmp_path):
    put({"html/a": "old", "html/gone/b": "old"}, tmp_path / "out")
    return tmp_path / "out"


def put(files, out):
    with tempfile.TemporaryDirectory() as result:
        for name, text in files.items():
            Path(result, name).parent.mkdir(parents=True, exist_ok=True)
            Path(result, name).write_text(text)
        publish(Path(result), out)


def test_only_files_of_the_last_build_are_removed(out, contents):
    (out / "html/gone/mine").write_text("mine")
    put({"html/a": "new"}, out)
    files = contents(out)
    assert json.loads(files.pop(MANIFEST))["format"] == 1
    assert files == {"html/a": b"new", "html/gone/mine": b"mine"}


@pytest.mark.parametrize("mine", ["html/a", "html/gone/b", "html/c", "html/d"])
def test_an_edited_or_foreign_file_stops_everything(out, contents, mine):
    (out / mine).write_text("mine")
    before = contents(out)
    with pytest.raises(ValueError, match=f"{mine} is in the way"):
        put({"html/a": "new", "html/c": "new", "html/d/e": "new"}, out)
    assert contents(out) == before
    (out / mine).rename(out / "moved")  # as the message advises
    put({"html/a": "new", "html/c": "new", "html/d/e": "new"}, out)
    assert (out / "html/d/e").read_text() == "new" and (out / "moved").read_text() == "mine"


def test_a_build_can_be_published_from_another_thread(out):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(put, {"html/a": "new"}, out).result()
    assert (out / "html/a").read_text() == "new"


def test_files_that_the_reader_removed_are_no_obstacle(out):
    shutil.rmtree(out / "html")
    put({"html/a": "new"}, out)
    assert (out / "html/a").read_text() == "new"


@pytest.mark.parametrize(
    ("manifest", "reason"),
    [
        ('{"format": 2}', "has format 2"),
        ('{"format": 1, "fil', "damaged"),
        ("[]", "damaged"),
        ('{"format": 1, "files": {"../x": ""}}', "outside its folder"),
    ],
)
def test_an_unreadable_manifest_is_refused(out, manifest, reason):
    (out / MANIFEST).write_text(manifest)
    with pytest.raises(ValueError, match=f"{reason}.*another folder.*or remove this one"):
        put({"html/a": "new"}, out)
    assert (out / "html/a").read_text() == "old"
    shutil.rmtree(out)
    for folder in out, out.with_name("another"):
        put({"html/a": "new"}, folder)
        assert (folder / "html/a").read_text() == "new"


def test_a_file_is_no_folder_but_another_name_is(out):
    with pytest.raises(ValueError, match="not a folder. Choose another"):
        put({"a": "new"}, out / "html/a")
    put({"a": "new"}, out / "html/another")
    assert [(out / "html" / name).read_text() for name in ("a", "another/a")] == ["old", "new"]


def test_a_full_disk_leaves_the_last_build(out, contents, monkeypatch):
    def copy_half(source, target):
        target.mkdir()
        (target / "half").write_text("new")
        raise OSError("No space left on device")

    before = contents(out)
    monkeypatch.setattr(shutil, "copytree", copy_half)
    with pytest.raises(OSError):
        put({"html/a": "new"}, out)
    assert contents(out) == before


def test_ctrl_c_cannot_leave_half_of_each_build(out, contents, monkeypatch):
    def replace_then_interrupt(source, target):
        os.replace(source, target)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Path, "replace", replace_then_interrupt)
    try:
        put({"html/a": "new", "html/c": "new"}, out)
    except KeyboardInterrupt:
        pytest.fail("publishing was cut short")
    assert contents(out / "html") == {"a": b"new", "c": b"new"}
