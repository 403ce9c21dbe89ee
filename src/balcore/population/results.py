"""The three fractions, with their tables and notes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from balcore.arguments import PathLike
from balcore.detection.results import Efficiency
from balcore.io.fractions_folder import make_folder, write_fractions
from balcore.selection.maps import Completeness

_FRACTIONS = ("f_obs", "f_sdss", "f_int")


@dataclass(frozen=True, eq=False, kw_only=True)
class PopulationResult:
    """A summary, tables and notes. The summary's main fractions are attributes too."""

    summary: Mapping[str, Any]
    tables: Mapping[str, Table]
    notes: list[str]

    def __getitem__(self, name: str) -> Any:
        return self.summary[name]

    def __getattr__(self, name: str) -> float:
        if name.removesuffix("_err") not in _FRACTIONS or name not in self.summary:
            raise AttributeError(name)
        return float(self.summary[name])

    def __repr__(self) -> str:
        quoted = (f"{name} = {self.quoted(name)}" for name in main_fractions(self))
        return f"<{type(self).__name__}: {', '.join(quoted)}>"

    def quoted(self, name: str) -> str:
        """A figure of the summary and its error, in per cent."""
        return in_per_cent(self.summary[name], self.summary[f"{name}_err"])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fractions(PopulationResult):
    """The BAL fraction as observed, within the survey, and intrinsic. Each is a fraction of 1.

    Attributes
    ----------
    f_obs, f_sdss, f_int, f_obs_err, f_sdss_err, f_int_err : float
        For all troughs, and the fixed scheme of dust. The errors of f_sdss and f_int include the
        spread between trough profiles. What the data do not allow is NaN, and `notes` say why.
    summary : mapping
        Those and the other single figures. ``result["f_int_deep"]`` looks one up.
    tables : mapping of astropy Tables
    notes : list of str
    """

    efficiency: Efficiency
    completeness: Completeness | None

    def write(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Save summary.json, report.html, each table as ECSV and each figure as PDF."""
        from balcore.figures.report import report_files

        make_folder(path := Path(folder), overwrite)  # before the slow drawing
        write_fractions(path, self.summary, self.notes, self.tables, report_files(self), overwrite)


def main_fractions(result: PopulationResult) -> list[str]:
    return [name for name in _FRACTIONS if name in result.summary]


def in_per_cent(value: float | None, error: float | None) -> str:
    if value is None or np.isnan(value):
        return "not measured"
    return f"{100 * value:.1f} ± {100 * (np.nan if error is None else error):.1f} %"
