"""Printing results as the manual has them."""

from collections.abc import Iterable, Sequence


def show(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for cells in (["", *headings], ["---"] * (1 + len(headings)), *rows):
        print("|", " | ".join(cells), "|", flush=True)


def percentages(fractions: Iterable[float]) -> str:
    return " / ".join(f"{100 * each:.1f}" for each in fractions)
