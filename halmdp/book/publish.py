"""Move a finished build into the reader's folder without harming anything else in it.

A manifest there records the digest of every file written. Only a file that still has its recorded
digest is ever replaced or removed.
"""

import hashlib
import json
import shutil
import signal
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

MANIFEST = ".halmdp-book.json"
_FORMAT = 1


def check(out: Path, names: Iterable[str]) -> None:
    """Refuse, before any long work, if `names` or the last build's files cannot be replaced."""
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is not a folder. Choose another with --out.")
    out.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=out).close()
    recorded = _read_manifest(out)
    for name in sorted({*names, *recorded}):
        path = out / name
        blockers = [out / parent for parent in Path(name).parents if (out / parent).is_file()]
        if path.is_symlink() or (path.exists() and _digest(path) != recorded.get(name)):
            blockers.append(path)
        if blockers:
            raise ValueError(
                f"{blockers[0]} is in the way: halmdp did not write it, or it has been edited "
                "since. Move it, or choose another folder with --out."
            )


def publish(result: Path, out: Path) -> None:
    """Make the files under `result` the build in `out`, in place of the previous one."""
    paths = sorted(filter(Path.is_file, result.rglob("*")))
    files = {path.relative_to(result).as_posix(): _digest(path) for path in paths}
    check(out, files)
    stale = _read_manifest(out).keys() - files.keys()
    with tempfile.TemporaryDirectory(dir=out, prefix=".halmdp-") as folder:
        # All that can fill the disk comes first, so that only renaming is left to do.
        draft = Path(shutil.copytree(result, Path(folder, "new")))
        manifest = json.dumps({"format": _FORMAT, "files": files}, indent=1)
        (draft / MANIFEST).write_text(manifest, encoding="utf-8")
        for name in files:
            (out / name).parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            # Ignore Ctrl-C for a moment, rather than leave half of each build.
            with suppress(ValueError):  # it is not the main thread, which alone is interrupted
                previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
                stack.callback(signal.signal, signal.SIGINT, previous)
            for name in [*files, MANIFEST]:
                (draft / name).replace(out / name)
            for name in stale:
                (out / name).unlink(missing_ok=True)
                with suppress(OSError):
                    (out / name).parent.rmdir()


def _read_manifest(out: Path) -> dict[str, str]:
    path = out / MANIFEST
    if not path.exists():
        return {}
    advice = "Choose another folder with --out, or remove this one yourself."
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        version = manifest["format"]
        files = dict(manifest["files"]) if version == _FORMAT else {}
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged. {advice}") from error
    if version != _FORMAT:
        raise ValueError(f"{path} has format {version}, but this halmdp reads {_FORMAT}. {advice}")
    if any(Path(name).is_absolute() or ".." in Path(name).parts for name in files):
        raise ValueError(f"{path} is damaged: it lists files outside its folder. {advice}")
    return files


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else "not a file"
