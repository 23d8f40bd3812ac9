import re
import subprocess
import sys
import tracemalloc

import psutil
import pytest

from halmdp import TooLargeError, bellman, decompose, solve
from halmdp._support import limits
from halmdp.domains import nroom, taxi

REQUESTS = {
    "flatten": lambda world, solution: world.flatten(),
    "labels": lambda world, solution: world.labels,
    "picture": lambda world, solution: world.grid.states,
    "v": lambda world, solution: solution.v,
    "policy": lambda world, solution: solution.policy,
    "rvi": lambda world, solution: solve(world, method="rvi"),
    "bellman": lambda world, solution: bellman(world, []),
    "decompose": lambda world, solution: decompose(world, []),
    "base problems": lambda world, solution: solve(world),
    "many rooms": lambda world, solution: nroom((10**6, 10**6)),
    "a large room": lambda world, solution: nroom(room_size=10**6 + 1),
    "a large taxi": lambda world, solution: taxi(10**6),
}


@pytest.fixture(scope="module")
def solution():
    return solve(nroom((20, 20), 61))


@pytest.mark.parametrize("name", REQUESTS)
def test_too_much_is_refused_before_it_is_allocated(name, solution, monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 5_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match="needs about .* GB.*limit is the 0.005 GB"):
            REQUESTS[name](solution.problem, solution)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1_000_000
    assert solution.value(0) < 0


def test_a_flat_problem_too_large_to_solve(monkeypatch):
    flat = nroom((5, 5), 25).flatten()
    monkeypatch.setattr(limits, "memory_limit", lambda: 5_000_000)
    with pytest.raises(TooLargeError, match="solving for 15,670 values"):
        solve(flat)
    with pytest.raises(TooLargeError, match="decomposing 15,670 states"):
        decompose(flat, [0] * flat.n_states)


V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
V2 = "memory.max", "memory.current", ""


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Return a function that lays out the files of control groups, as a process sees them."""

    def lay_out(version, own, root, groups):
        system, line = ("cgroup", "4:cpu,memory") if version is V1 else ("cgroup2", "0:")
        (tmp_path / "cgroup").write_text(f"9:name=systemd:/other\n{line}:{own}\n")
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
            f"36 32 0:33 {root} {tmp_path}/fs rw shared:9 - {system} cgroup rw\n"
        )
        for group, (limit, used, active, inactive) in groups.items():
            folder = tmp_path / "fs" / group
            folder.mkdir(parents=True, exist_ok=True)
            for file, value in zip(version[:2], (limit, used), strict=True):
                (folder / file).write_text(f"{value}\n")
            (folder / "memory.stat").write_text(
                f"shmem 7\n{version[2]}active_file {active}\n{version[2]}inactive_file {inactive}\n"
            )

    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    return lay_out


@pytest.mark.parametrize("version", [V1, V2], ids=["v1", "v2"])
@pytest.mark.parametrize(
    ("own", "root", "groups", "free"),
    [
        ("/", "/", {".": (1000, 700, 100, 200)}, 600),
        ("/docker/c", "/docker/c", {".": (1000, 700, 0, 0)}, 300),
        ("/docker/c/a", "/docker/c", {".": (1000, 0, 0, 0), "a": (500, 100, 0, 0)}, 400),
        ("/job/a/b", "/", {"job": (900, 800, 0, 0), "job/a/b": (500, 10, 0, 0)}, 100),
        ("/job/a", "/", {"job": (900, 0, 0, 0), "job/a": ("max", 0, 0, 0), "b": (1, 0, 0, 0)}, 900),
        ("/", "/", {".": (1000, 1200, 0, 0)}, 0),
    ],
    ids=["container", "host's names", "inside a container", "full job", "job's step", "overdrawn"],
)
def test_the_limit_is_what_the_tightest_group_has_free(machine, version, own, root, groups, free):
    machine(version, own, root, groups)
    assert limits.memory_limit() == free


def test_a_soft_limit_counts_and_so_does_slab_that_can_be_reclaimed(machine, tmp_path):
    machine(V2, "/job", "/", {".": (1000, 700, 0, 0), "job": ("max", 700, 0, 0)})
    (tmp_path / "fs/memory.high").write_text("max\n")
    (tmp_path / "fs/job/memory.high").write_text("800\n")
    assert limits.memory_limit() == 100
    (tmp_path / "fs/job/memory.stat").write_text("slab_reclaimable 150\nslab_unreclaimable 9\n")
    assert limits.memory_limit() == 250


@pytest.mark.parametrize("groups", [None, {}, {".": ("max", 5, 0, 0)}, {".": (2**63, 5, 0, 0)}])
def test_without_a_limit_the_machines_memory_counts(machine, groups):
    if groups is not None:
        machine(V2, "/", "/", groups)
    assert 1e6 < limits.memory_limit() <= psutil.virtual_memory().total


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_a_limit_on_the_address_space_is_seen():
    script = """if True:
        import resource, psutil, halmdp
        world = halmdp.domains.nroom((30, 30), 61)
        limit = psutil.Process().memory_info().vms + 100_000_000
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        world.flatten()"""
    errors = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert re.search(r"TooLargeError: .* the limit is the 0\.(1|09\d*) GB", errors), errors
