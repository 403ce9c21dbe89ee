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

    `balcore.population.infer` returns it. Each fraction is a fraction of 1.

    Attributes
    ----------
    f_obs : float
        The fraction of the targets that have a trough, at the redshifts that ``f_int`` is for.
    f_obs_err : float
        Its binomial 1σ error.
    f_int : float
        The intrinsic fraction. ``result["population"]`` says which quasars it refers to.
    f_int_err : float
        Its 1σ error, from the counts, the spread between model families, and any efficiency.
    summary : dict
        Those and the other single numbers. ``result["f_int_deep"]`` looks one up.
    tables : dict of astropy.table.Table
        The fractions by redshift and luminosity, the fitted parameters and dust, and how well the
        model agrees with the targets.
    notes : list of str
        What is not corrected for, and where the model disagrees with the targets.

    Examples
    --------
    >>> from balcore.population import infer
    >>> result = infer("survey.fits", "efficiency.fits")
    >>> dust = result.tables["dust"]  # the mean E(B-V) in each bin of redshift
    >>> print((dust["MEAN_BAL"] > dust["MEAN_NON_BAL"]).all())
    True
    >>> result["survey"], result["detector"]
    ('SDSS-I/II', 'P_BAL')
    """

    _simulator: Simulator

    def simulate(self, n: int, seed: int = 0) -> Table:
        """Draw targets of the fitted population, as the survey would record them.

        Parameters
        ----------
        n : int
            The number of targets.
        seed : int, optional
            The seed of the draws.

        Returns
        -------
        astropy.table.Table
            A row for each target, which `balcore.population.infer` reads as it is. It has
            ``redshift``; each band's magnitude and its ``_err``, with no Galactic extinction;
            ``bal``, which is True if a trough is found; ``bi_civ``, ``vmin_civ`` and ``vmax_civ``
            in km/s, and ``ew_civ`` in Å; and the truths ``has_trough`` and ``dust``, its E(B-V).

        Examples
        --------
        >>> from balcore.population import infer
        >>> result = infer("survey.fits", "efficiency.fits")
        >>> mock = result.simulate(10_000)
        >>> mock.colnames[:5]
        ['redshift', 'u', 'u_err', 'g', 'g_err']
        >>> print(abs(mock["bal"].mean() - result.f_obs) < 0.02)
        True
        """
        require_whole("n", n, 1)
        require_whole("seed", seed)
        return self._simulator.targets(int(n), seed)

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
        >>> from balcore.population import infer
        >>> result = infer("survey.fits", "efficiency.fits")
        >>> result.write("result")
        >>> print(Table.read("result/intrinsic.ecsv")["F_INT"][0] == result.f_int)
        True
        """
        from balcore.figures.report import population_files

        make_folder(path := Path(folder), overwrite)  # before the slow drawing
        files = population_files(self)
        write_fractions(path, self.summary, self.notes, self.tables, files, overwrite, "population")
