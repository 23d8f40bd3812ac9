import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
PYTHONS = re.findall(r"Python :: (3\.\d+)", " ".join(PROJECT["classifiers"]))
MACHINES = [("linux", "x86_64"), ("darwin", "arm64"), ("darwin", "x86_64"), ("win32", "AMD64")]


def applying(lines, python, system, processor):
    """Return the requirements that hold on this machine."""
    where = {"python_full_version": f"{python}.9", "python_version": python}
    where |= {"sys_platform": system, "platform_machine": processor}
    return [r for r in map(Requirement, lines) if not r.marker or r.marker.evaluate(where)]


def pins(*machine):
    found = applying((ROOT / "constraints.txt").read_text().splitlines(), *machine)
    versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in found}
    assert len(versions) == len(found), "a package is pinned twice"
    return versions


@pytest.mark.parametrize("python", PYTHONS)
@pytest.mark.parametrize("machine", MACHINES, ids="-".join)
def test_every_dependency_is_pinned_within_its_range(python, machine):
    versions = pins(python, *machine)
    for requirement in applying(sum(EXTRAS.values(), PROJECT["dependencies"]), python, *machine):
        assert versions[requirement.name] in requirement.specifier, requirement


@pytest.mark.parametrize("python", PYTHONS[:3])  # that Numba has no wheel for 3.14
def test_an_intel_mac_gets_the_last_versions_with_wheels_and_what_they_need(python):
    versions = pins(python, "darwin", "x86_64")
    series = [versions[name].rpartition(".")[0] for name in ("numba", "llvmlite", "numpy")]
    assert series == ["0.62", "0.45", "2.3"]  # from the release notes of Numba 0.62
    assert versions["argon2-cffi-bindings"] == "25.1.0"
    assert "turbohtml" not in versions and versions["nbconvert"].startswith("7.17")  # 7.18 needs it


def test_the_conda_environment_agrees_with_the_project():
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python in [f"python={version}" for version in PYTHONS], "Binder needs one version"
    assert pip["pip"] == ["--constraint constraints.txt", f"--editable .[{','.join(EXTRAS)}]"]


def test_the_command_line_starts_without_the_heavy_libraries():
    script = "import sys, halmdp.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"IPython", "matplotlib", "nbformat", "numba", "papermill"} & set(loaded)
