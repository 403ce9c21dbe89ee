"""A survey: its filters, its photometric errors, and how it chose its targets."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from balcore.errors import UsageError
from balcore.selection.survey_model import Selection, SurveyModel


class Survey:
    """The filters, photometric errors and target selection of a survey of quasars.

    With no arguments it is SDSS-I/II, with the colour selection of Richards et al. 2002. Any other
    survey needs ``filters``, ``band`` and ``limit``. Pass it as ``survey=`` to
    `balcore.selection.completeness`, `balcore.population.fractions` or `balcore.population.infer`.

    Parameters
    ----------
    filters : str or list of str, optional
        The filters, by speclite's names, such as ``"decam2014-g"`` or ``"hsc2017-*"``. The part
        after the hyphen names the band, and its column. Magnitudes are AB.
    band : str, optional
        The band that the limit is in, such as ``"r"``.
    limit : float, optional
        Everything brighter than this magnitude, after Galactic dereddening, is a target.
    depths : float or list of float, optional
        The 5σ depth of each filter in mag, which sets the errors. The default is 2 mag beyond
        ``limit``. Whatever is fainter, or has a magnitude of 99, counts as undetected.
    selection : callable, optional
        A further cut, ``selection(magnitudes, errors)``. From two arrays of shape (objects,
        bands), with the bands from blue to red, it gives each object's probability of being
        targeted.
    unreliable : tuple of float, optional
        Two redshifts between which the selection loses so many quasars that no average should
        use them. For the SDSS the default is 2.3 and 3.

    Attributes
    ----------
    name : str
        A description, by which a completeness is matched to its survey.
    bands : tuple of str
        The names of the bands, from blue to red.

    Examples
    --------
    >>> from balcore.selection import Survey, completeness
    >>> Survey().bands
    ('u', 'g', 'r', 'i', 'z')
    >>> survey = Survey(filters=["decam2014-g", "decam2014-r", "decam2014-z"], band="r", limit=22)
    >>> survey
    <Survey: decam2014-g, decam2014-r, decam2014-z to r = 22>
    >>> c = completeness(survey=survey, redshifts=[2.0, 3.0])
    >>> print(c.probability(z=2.7, i=[21.5, 22.5]).round(1))
    [1. 0.]
    """

    def __init__(
        self,
        *,
        filters: Sequence[str] | str | None = None,
        band: str | None = None,
        limit: float | None = None,
        depths: ArrayLike | None = None,
        selection: Selection | None = None,
        unreliable: tuple[float, float] | None = None,
    ) -> None:
        self._model = SurveyModel(
            filters=filters,
            band=band,
            limit=limit,
            depths=depths,
            selection=selection,
            unreliable=unreliable,
        )
        self.name, self.bands = self._model.name, self._model.bands

    def __repr__(self) -> str:
        return f"<Survey: {self.name}>"


def model_of(survey: Survey | None) -> SurveyModel:
    """The model behind a user's survey, or that of SDSS-I/II for None."""
    if not isinstance(survey, Survey | None):
        raise UsageError(f"survey must be a selection.Survey, not {survey!r}")
    return (survey or Survey())._model  # noqa: SLF001
