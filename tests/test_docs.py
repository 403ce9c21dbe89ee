import re
import runpy
import shlex
from pathlib import Path

import pytest

import balcore
from balcore import cli

DOCS = Path(__file__).parents[1] / "docs"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]


def test_the_page_of_columns_is_current():
    page = runpy.run_path(DOCS / "columns.py")["page"]()
    assert (DOCS / "columns.md").read_text() == page, "run python docs/columns.py"


def blocks(page):
    return re.findall(r"```(\w*)\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.slow
def test_the_tutorial_runs(command):
    names = {}
    for language, code in blocks(DOCS / "tutorial.md"):
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            command(*shlex.split(line)[1:])
    assert Path("strongest.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_lead_somewhere(page):
    for language, code in blocks(page):
        if language == "python":
            compile(code, page.name, "exec")
        script = code.replace("\\\n", "") if language == "sh" else ""
        for line in re.findall(r"^balcore (.*)", script, re.MULTILINE):
            assert cli.parse(shlex.split(line, comments=True)).run
    for target, anchor in re.findall(r"\]\(([\w/.]+)#?([\w-]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_name_is_on_the_page_of_the_interface():
    text = (DOCS / "api.md").read_text()
    for module in (balcore, balcore.nmf, balcore.detection, balcore.selection, balcore.population):
        assert all(getattr(module, name) for name in module.__all__)
        assert not [name for name in module.__all__ if name not in text and name != "__version__"]
