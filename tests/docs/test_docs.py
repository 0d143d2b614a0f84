"""The examples of the manual run, its problems parse, its links resolve, and it misses no name."""

import re
import tomllib
from pathlib import Path

import pytest

import fddc_jax as fddc
from fddc_jax.correction.status import STATUS_NAMES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text("utf-8")


def blocks(page, language):
    """Each padded with blank lines, so that an error gives its line in the page."""
    text = read(page)
    found = (match for match in FENCE.finditer(text) if match[1] == language)
    return ["\n" * text.count("\n", 0, match.start(2)) + match[2] for match in found]


def each_page(language=None):
    pages = [page for page in PAGES if language is None or blocks(page, language)]
    assert pages
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", FENCE.sub("", read(page)))
    return [target for target in targets if "://" not in target]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def first_column(page):
    """The names that head the rows of a page's tables."""
    cells = re.findall(r"^\| ([^|]+) \|", read(page), re.MULTILINE)
    return set(re.findall(r"`([\w-]+)[`(]", " ".join(cells)))


@each_page("python")
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        assert "fddc_jax." not in block
        exec(compile(block, page, "exec"), namespace)
    for name, value in namespace.items():
        if isinstance(value, fddc.Result):
            assert value.converged.all(), f"{name}: {value.message}"
        if isinstance(value, fddc.Solution):
            assert value.status == "converged", name


@each_page("toml")
def test_the_problems_parse(page):
    for block in blocks(page, "toml"):
        if "model" in tomllib.loads(block):  # a fragment need only be TOML
            assert fddc.parse_problem(block).satellites


@each_page()
def test_the_links_resolve(page):
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_leads_to_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(links(PAGES[0]))


def test_the_api_page_lists_exactly_the_public_names():
    assert first_column(ROOT / "docs" / "api.md") == set(fddc.__all__)


def test_every_status_is_explained():
    assert set(STATUS_NAMES) - {"running"} <= first_column(ROOT / "docs" / "converging.md")
