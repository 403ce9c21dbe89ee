"""A survey: its filters, its photometric errors, and how it chose its targets."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from balcore.errors import UsageError
from balcore.selection.survey_model import Selection, SurveyModel


class Survey:
    """The filters, photometric errors and target selection of a survey of quasars.

    With no arguments it is SDSS-I/II, with the colour selection of Richards et al. 2002.

    Parameters
    ----------
    filters : list of str
        Another survey's, by speclite's names, such as ``"decam2014-g"`` or ``"hsc2017-*"``. The
        part after the hyphen names the band, and its column. Magnitudes are AB.
    band : str
    limit : float
        Everything brighter than `limit` in `band`, after Galactic dereddening, is a target.
    depths : float or list of floats, optional
        The 5σ depth of each filter, which sets the errors. The default is 2 mag beyond `limit`.
        Whatever is fainter, or has a magnitude of 99, counts as undetected.
    selection : function, optional
        A further cut. From (objects, bands) magnitudes and errors, with the bands from blue to
        red, it gives each object's probability of being targeted.
    unreliable : pair of floats, optional
        Redshifts at which the selection loses so many quasars that no average should use them.

    Attributes
    ----------
    name : str
    bands : tuple of str

    Examples
    --------
    >>> Survey().bands
    ('u', 'g', 'r', 'i', 'z')
    >>> Survey(filters=["decam2014-g", "decam2014-r", "decam2014-z"], band="r", limit=22)
    <Survey: decam2014-g, decam2014-r, decam2014-z to r = 22>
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
