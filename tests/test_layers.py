"""The layers of docs/contributing.md are those of the code."""

import ast
import re
from pathlib import Path

import balcore

PACKAGE = Path(balcore.__file__).parent
PAGE = Path(__file__).parents[1] / "docs" / "contributing.md"
ON_DEMAND = ("plot", "read", "write", "_repr_html_", "_view")
ENTRY_POINTS = ("__init__", "__main__")


def documented_layers():
    table = PAGE.read_text().partition("| In `src/balcore/`")[2].partition("\n\n")[0]
    first_cells = " ".join(re.findall(r"^\|(.*?)\|", table, re.MULTILINE))
    names = re.findall(r"`([\w/]+?)(?:\.py|/)`", first_cells)
    return ["_kernels", *(name.replace("/", ".") for name in names)]


def rank(module, order):
    """Of the most particular entry that holds it."""
    return order.index(
        max((each for each in order if f"{module}.".startswith(f"{each}.")), key=len)
    )


def modules_imported(node, function=None):
    """Each with the name of the function that imports it. Imports for annotations do not count."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom) and child.module.startswith("balcore"):
            for each in child.names:
                yield f"{child.module}.{each.name}".removeprefix("balcore."), function
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            inner = child.name if isinstance(child, ast.FunctionDef) else function
            yield from modules_imported(child, inner)


def test_no_layer_imports_a_later_one():
    order, imports = documented_layers(), 0
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        if module in ENTRY_POINTS:
            continue
        for name, function in modules_imported(ast.parse(path.read_text("utf-8"))):
            on_demand = name.startswith(("figures", "io")) and function in ON_DEMAND
            assert rank(name, order) <= rank(module, order) or on_demand, f"{path} imports {name}"
            imports += 1
    assert imports > 100
