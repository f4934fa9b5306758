"""The manual's links lead somewhere, and its reference names all that the product has."""

import re
from pathlib import Path

import pytest

import pint_mpi
from pint_mpi import Summary

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    text = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name}) |" not in text] == []


@pytest.mark.parametrize(
    ("page", "names"), [("python.md", pint_mpi.__all__), ("files.md", Summary.__annotations__)]
)
def test_the_reference_has_every_name(page, names):
    text = prose(ROOT / "docs" / page)
    assert [name for name in names if f"`{name}`" not in text] == []
