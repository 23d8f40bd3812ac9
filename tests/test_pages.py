"""The pages that summarise the chapters must agree with them."""

import re
from pathlib import Path

import nbformat
import pytest

import halmdp

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "book" / name).read_text(encoding="utf-8")


def rows(text):
    return [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in re.findall(r"^\|.*", text, re.M)
    ]


def numbers(text):
    return set(re.findall(r"(?<![\w.,/-])\d(?:[\d,./]*\d)?[kM]?", text))


def unbacked(finding):
    """Return the numbers in a finding that the chapters which it links to do not print."""
    stored = "Algorithm 2"
    for name in re.findall(r"notebooks/([\w-]+\.ipynb)", finding):
        for cell in nbformat.read(ROOT / "notebooks" / name, as_version=4).cells:
            for output in cell.get("outputs", []):
                stored += " " + output.get("text", output.get("data", {}).get("text/markdown", ""))
    return numbers(re.sub(r"\]\(.*?\)", "", finding)) - numbers(stored)


@pytest.mark.parametrize("name", ["index.md", "../README.md"])
def test_every_number_in_the_findings_is_a_stored_output(name):
    section = page(name).partition("## What we found")[2].partition("\n## ")[0]
    findings = section.split("\n- ")[1:]
    assert 4 <= len(findings) <= 6 and all("](" in finding for finding in findings)
    assert [unbacked(finding) for finding in findings] == [set()] * len(findings)
    assert unbacked(findings[1] + " 1.23456") == {"1.23456"}
    assert len(re.sub(r"\]\(.*?\)", "", " ".join(findings)).split()) <= 200


def test_every_numbered_result_has_a_row_that_links_to_its_check():
    numbered = {
        "Theorem": [3, 4, 13],
        "Lemma": [5, 6, 8, 14, 15, 16, 17, 18],
        "Corollary": [7],
        "Definition": [1],
        "Example": [1],
        "Algorithm": [1, 2],
        "Figure": [1, 2, 3],
    }
    checked = "\n".join(row[0] for row in rows(page("claims.md")) if ".ipynb#" in row[1])
    wanted = [f"{kind} {number}" for kind, numbers in numbered.items() for number in numbers]
    assert [result for result in wanted if not re.search(rf"^{result}\b", checked, re.M)] == []


def test_the_reference_covers_every_public_name():
    assert [name for name in halmdp.__all__ if f"halmdp.{name}" not in page("api.md")] == []
