"""Printing results as the manual has them."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from validation.sample import Missing


def show(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for cells in (["", *headings], ["---"] * (1 + len(headings)), *rows):
        print("|", " | ".join(cells), "|", flush=True)


def rows_from(parts: Iterable[Callable], *arguments) -> Iterator[Sequence[str]]:
    """Those of each part, as far as its data are at hand."""
    for part in parts:
        try:
            yield from part(*arguments)
        except Missing:
            yield f"{part.__name__}: the rest needs data that `make data` cannot fetch", ""


def percentages(fractions: Iterable[float]) -> str:
    return " / ".join(f"{100 * each:.1f}" for each in fractions)
