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
        """Format a fraction and its error in per cent.

        Parameters
        ----------
        name : str
            A key of ``summary`` that has an error, such as ``"f_int"`` or ``"f_int_deep"``.

        Returns
        -------
        str
            Such as ``"20.4 ± 4.9 %"``, or ``"not measured"`` if it is NaN.

        Examples
        --------
        >>> from balcore.population import fractions
        >>> result = fractions("survey.fits", "efficiency.fits")
        >>> result.quoted("f_obs")  # doctest: +ELLIPSIS
        '1... ± 0.5 %'
        >>> result.quoted("f_int")  # which needs a completeness
        'not measured'
        """
        return in_per_cent(self.summary[name], self.summary[f"{name}_err"])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fractions(PopulationResult):
    """The BAL fraction as observed, within the survey, and intrinsic.

    `balcore.population.fractions` returns it. Each is a fraction of 1, for troughs of all depths.
    What the data do not allow is NaN, and ``notes`` say why.

    Attributes
    ----------
    f_obs : float
        The fraction with BI > 0.
    f_obs_err : float
        Its binomial 1σ error.
    f_sdss : float
        The fraction within the survey, corrected for missed troughs.
    f_sdss_err : float
        Its 1σ error, from the bootstrap and the spread between trough profiles.
    f_int : float
        The fraction corrected for target selection too, with the fixed scheme of dust.
    f_int_err : float
        Its 1σ error, likewise. It leaves out any error of the assumed dust.
    summary : dict
        Those and the other single numbers. ``result["f_int_deep"]`` looks one up.
    tables : dict of astropy.table.Table
        The fractions by redshift, luminosity and depth, the checks, and what was left out.
    notes : list of str
        The caveats that go with the fractions.
    efficiency : balcore.Efficiency
        The efficiency that was used.
    completeness : balcore.Completeness or None
        The completeness that was used, if any.

    Examples
    --------
    >>> from balcore.population import fractions
    >>> result = fractions("survey.fits", "efficiency.fits")
    >>> result["f_sdss_deep"] < result.f_sdss
    True
    >>> result.tables["survey"].colnames[:7]
    ['Z_MIN', 'Z_MAX', 'LOG_L_MIN', 'LOG_L_MAX', 'N', 'N_BAL', 'F_OBS']
    >>> result.notes[0]
    'These spectra are simulated: no figure here is a measurement of the sky.'
    """

    efficiency: Efficiency
    completeness: Completeness | None

    def write(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write ``summary.json``, ``report.html``, each table as ECSV and each figure as PDF.

        Parameters
        ----------
        folder : path-like
            The folder to write them in. It is made if need be.
        overwrite : bool, optional
            Replace the files of an earlier result in that folder.

        Returns
        -------
        None

        Examples
        --------
        >>> from astropy.table import Table
        >>> from balcore.population import fractions
        >>> fractions("survey.fits", "efficiency.fits").write("result")
        >>> Table.read("result/survey_by_depth.ecsv")["DEPTH"].tolist()
        [0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 0.9]
        """
        from balcore.figures.report import report_files

        make_folder(path := Path(folder), overwrite)  # before the slow drawing
        write_fractions(path, self.summary, self.notes, self.tables, report_files(self), overwrite)


def main_fractions(result: PopulationResult) -> list[str]:
    return [name for name in _FRACTIONS if name in result.summary]


def in_per_cent(value: float | None, error: float | None) -> str:
    if value is None or np.isnan(value):
        return "not measured"
    return f"{100 * value:.1f} ± {100 * (np.nan if error is None else error):.1f} %"
