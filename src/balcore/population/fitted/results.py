"""A fitted population, with its tables and notes."""

from dataclasses import dataclass
from pathlib import Path

from astropy.table import Table

from balcore.arguments import PathLike, require_whole
from balcore.io.fractions_folder import make_folder, write_fractions
from balcore.population.fitted.simulation import Simulator
from balcore.population.results import PopulationResult


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FittedPopulation(PopulationResult):
    """The intrinsic BAL fraction, from a population that was fitted to a survey's targets.

    Attributes
    ----------
    f_int, f_int_err : float
        As fractions of 1. The error includes the spread between model families.
    summary : mapping
        Those and the other single figures. ``result["population"]`` says what f_int refers to.
    tables : mapping of astropy Tables
    notes : list of str
        What is not corrected for, and where the model disagrees with the targets.
    """

    _simulator: Simulator

    def simulate(self, n: int, seed: int = 0) -> Table:
        """Draw targets of the fitted population, as the survey would record them.

        Parameters
        ----------
        n : int
        seed : int

        Returns
        -------
        astropy Table
            `redshift`; each band and its ``_err``, with no Galactic extinction; `bal`, which is
            True if a trough is found, and its measures; and the truths `has_trough` and `dust`,
            which is E(B-V). `infer` reads it as it is.

        Examples
        --------
        >>> mock = result.simulate(100_000)  # doctest: +SKIP
        >>> mock["bal"].mean()  # doctest: +SKIP
        """
        require_whole("n", n, 1)
        require_whole("seed", seed)
        return self._simulator.targets(int(n), seed)

    def write(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Save summary.json, report.html, each table as ECSV and each figure as PDF."""
        from balcore.figures.report import population_files

        make_folder(path := Path(folder), overwrite)  # before the slow drawing
        files = population_files(self)
        write_fractions(path, self.summary, self.notes, self.tables, files, overwrite, "population")
