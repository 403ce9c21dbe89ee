import json
import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import balcore
from balcore import cli
from tests.public import EXPORTED

DOCS = Path(__file__).parents[1] / "docs"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]


def test_the_page_of_columns_is_current():
    page = runpy.run_path(DOCS / "columns.py")["page"]()
    assert (DOCS / "columns.md").read_text() == page, "run python docs/columns.py"


def blocks(page):
    return re.findall(r"```(\w*)\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_readme_gives_a_first_result(command):
    install, simulate, find, plot = blocks(PAGES[0])[0][1].splitlines()
    assert install == "pip install ."
    printed = [command(*shlex.split(line, comments=True)[1:]) for line in (simulate, find, plot)]
    assert "Measured 20 of 20" in printed[1]
    assert "HiBAL" in printed[1]
    assert Path("first.png").exists()


@pytest.mark.slow
def test_the_tutorial_gives_what_it_says(command):
    names = {}
    for language, code in blocks(DOCS / "tutorial.md"):
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            command(*shlex.split(line)[1:])
    plt.close("all")
    assert names["classic"].mean() < names["likely"].mean() == pytest.approx(0.25, abs=0.05)
    assert len(list(Path("pictures").glob("*.png"))) == 3
    assert all(Path(name).exists() for name in ("strongest.png", "result/report.html"))
    fitted = json.loads(Path("result/summary.json").read_text())
    shown = re.findall(r"^(f_\w+) +(\S+) ± (\S+) %", (DOCS / "tutorial.md").read_text(), re.M)
    assert len(shown) == 2
    for name, value, error in shown:
        assert 100 * fitted[name] == pytest.approx(float(value), abs=float(error) / 2)
    assert fitted["f_int"] == pytest.approx(0.4, abs=fitted["f_int_err"])


def test_the_20_columns_are_20_and_are_in_the_catalogue():
    section = (DOCS / "publishing.md").read_text().partition("## The 20 columns")[2]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)))
    assert len(set(listed)) == 20
    assert set(listed) < set(balcore.find([]).colnames)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_lead_somewhere(page):
    for language, code in blocks(page):
        if language == "python":
            compile(code, page.name, "exec")
        script = code.replace("\\\n", "") if language == "sh" else ""
        for line in re.findall(r"^balcore (?!.*--help)(.*)", script, re.MULTILINE):
            assert cli.parse(shlex.split(line, comments=True)).run
    for target, anchor in re.findall(r"\]\(([\w/.]+)#?([\w-]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_has_a_page_for_each_public_function_and_class():
    listed = re.findall(r"^   (balcore\.\S+)$", (DOCS / "api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(EXPORTED.values())
