"""The table and the summary that `balcore find` prints."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from balcore.arrays import Records
from balcore.catalogue.warnings import WARNINGS
from balcore.errors import printable

_SHORT_TABLE = {
    "NAME": "",
    "Z": ".4f",
    "SN1700": ".1f",
    "CLASS": "",
    "BI_CIV": ".0f",
    "ERR_BI_CIV": ".0f",
    "P_BAL_CIV": ".2f",
    "BI_FIT_CIV": ".0f",
    "BI_SIIV": ".0f",
    "BI_ALIII": ".0f",
    "BI_MGII": ".0f",
    "BI_EHVO": ".0f",
    "STATUS": "",
    "WARN": "",
    "SUBCLASS": "",
}
_CLASSES = ("HiBAL", "LoBAL", "non-BAL", "unknown")


@dataclass
class Tally:
    measured: int = 0
    with_bi: int = 0
    warned: int = 0
    classes: Counter[str] = field(default_factory=Counter)
    failures: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # the first message of each status

    @staticmethod
    def of(rows: Records) -> "Tally":
        ok = rows["STATUS"] == "ok"
        failed = rows[["STATUS", "MESSAGE"]][~ok].tolist()
        return Tally(
            measured=int(ok.sum()),
            with_bi=int(np.sum(rows["BI_CIV"] > 0)),
            warned=int(np.sum(ok & np.any([rows[name] for name in WARNINGS], axis=0))),
            classes=Counter(rows["CLASS"][ok].tolist()),
            failures=Counter(status for status, _ in failed),
            examples=dict(reversed(failed)),
        )

    def add(self, other: "Tally") -> None:
        self.measured += other.measured
        self.with_bi += other.with_bi
        self.warned += other.warned
        self.classes.update(other.classes)
        self.failures.update(other.failures)
        self.examples = other.examples | self.examples

    def summary(self, seconds: float) -> Iterator[str]:
        total = self.measured + self.failures.total()
        yield f"Measured {self.measured} of {total} spectra in {seconds:.1f} s"
        if self.measured:
            classes = ", ".join(f"{self.classes[name]} {name}" for name in _CLASSES)
            yield f"  {classes}; {self.with_bi} with BI_CIV > 0"
        if self.warned:
            yield f"  {self.warned} with a warning, which balcore plot or review will show"
        for status, count in self.failures.most_common():
            example = self.examples[status]
            yield f"  {count} {status}{', such as' if count > 1 else ':'} {example}"


def short_table(parts: Sequence[Records]) -> Iterator[str]:
    columns = []
    for name, style in _SHORT_TABLE.items():
        values = (value for rows in parts for value in _values(rows, name))
        cells = [name, *(printable(format(value, style)) for value in values)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if style else cell.ljust(width) for cell in cells])
    return ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def _values(rows: Records, name: str) -> list[Any]:
    if name == "SUBCLASS":  # every cell is one word, so that the lines can be split
        return [each.replace(" ", "-") or "-" for each in rows[name].tolist()]
    if name != "WARN":
        return list(rows[name].tolist())
    words = [each.removeprefix("WARN_") for each in WARNINGS]
    return [",".join(compress(words, flags)) or "-" for flags in rows[WARNINGS].tolist()]
