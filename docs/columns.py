"""Writes columns.md from the code. Run it after changing a column; a test checks that you did."""

from pathlib import Path

from balcore.absorption.absorbers import ABSORBERS
from balcore.absorption.definitions import Ion
from balcore.absorption.troughs import TROUGHS
from balcore.catalogue import status
from balcore.catalogue.description import IDENTITY
from balcore.catalogue.layout import catalogue_layout
from balcore.catalogue.normalised_table import NORMALISED
from balcore.columns import Layout
from balcore.epochs.table import VARIABILITY
from balcore.io.download.listing import DOWNLOADS
from balcore.run.job import CONTINUA

PAGE = Path(__file__).with_suffix(".md")
TEXT = """\
# Columns

<!-- Made by docs/columns.py. -->

This page lists every column of every table that balcore writes. Most work needs only
[20 of them](publishing.md#the-20-columns). A table carries these descriptions with it:

```python
balcore.find("spectra/").info()
```

A value that could not be measured is NaN, and an unknown whole number is -1. An index of 0 means
that the range was searched and no trough found; its depth and edges are then NaN. Velocities
of outflow are negative. [Indices](indices.md) has the definitions.

## The catalogue

X is each of `SIIV`, `CIV`, `ALIII` and `MGII`.

{catalogue}

## Kept columns

`--keep A,B`, or `keep=["A", "B"]`, copies columns of the redshift table to the end of the
catalogue, with their units. A name that the catalogue has already, in any case, gains `TABLE_`:
DR16Q's `BI_CIV` becomes `TABLE_BI_CIV`. A spectrum with no row has NaN, -1, False or
empty text.

| In the table | In the catalogue |
|---|---|
| a column of a text table | numbers, unless a digit would be lost: `007` is text |
| whole numbers | 64-bit integers, or text if one is 2⁶³ or more |
| text that is not ASCII | the same; in FITS, Python's escapes, such as `\\xc5` for Å |
| text that a spreadsheet would run | the same; in CSV it gains a `'` |
| a line of a cell that is blank or starts with `#` | the same; in ECSV it follows a written `\\n` |
| an array of numbers, such as `PSFMAG` | the same; in CSV, a JSON list |
| an array of text, of several dimensions or of varying length | refused |

## STATUS

| Code | Meaning |
|---|---|
{statuses}

## The troughs

`INDEX` is `BI`, `AI`, `BI0`, `AI_TRUMP`, `BI_FIT`, `BI_EHVO` or an index of your own.
The HDU `MASKS` of a FITS catalogue has the same columns, with `MASK` as its `INDEX`.

{troughs}

## The absorbers

[Absorbers](absorbers.md) has the definitions. `m.window` gives the columns from `ION` to `INC`.

{absorbers}

## The normalised spectrum

{normalised}

## Variability

[Variability](variability.md) has the definitions.

{variability}

## The continua

Each row starts with the catalogue's columns from `NAME` to `Z`. The pixels are those of the
69 km/s grid, which for SDSS are the spectrum's own.

{continua}

## Downloads

These are in `downloads.csv`, and in the table that [`balcore.download`](downloads.md) returns.

{downloads}
"""


def table(layout: Layout) -> str:
    rows = (f"| `{each.name}` | {each.unit} | {each.description} |" for each in layout)
    return "\n".join(["| Column | Unit | Meaning |", "|---|---|---|", *rows])


def page() -> str:
    return TEXT.format(
        catalogue=table(catalogue_layout((Ion("X", 1000),))),
        statuses="\n".join(f"| `{code}` | {words} |" for code, words in status.MEANINGS.items()),
        troughs=table(TROUGHS),
        absorbers=table(ABSORBERS),
        normalised=table(NORMALISED),
        variability=table(VARIABILITY),
        downloads=table(DOWNLOADS),
        continua=table(CONTINUA[len(IDENTITY) :]),
    )


if __name__ == "__main__":
    PAGE.write_text(page())
