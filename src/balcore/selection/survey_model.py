"""How a survey observes quasars and chooses its targets: the SDSS, or a plain magnitude limit."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balcore.arguments import broadcast_floats
from balcore.arrays import Booleans, Columns, Floats
from balcore.errors import UsageError
from balcore.io.content import blaming
from balcore.io.photometry_columns import photometry_in
from balcore.io.sheet import from_memory
from balcore.selection import design
from balcore.selection.camera import AbCamera, Camera
from balcore.selection.sdss import targeting as sdss
from balcore.selection.sdss.camera import SdssCamera
from balcore.selection.sdss.target_flags import probability_of_targeting

Selection = Callable[[Floats, Floats], ArrayLike]

FAILS = "its photometry does not pass the selection"
_BEYOND_LIMIT = 2.0  # mag, the depth of the imaging unless it is given


class SurveyModel:
    """The private side of a `Survey`, which describes the arguments."""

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
        self.camera: Camera
        self.limits: tuple[tuple[float, float], ...]  # each a redshift, and the limit from there on
        self.is_sdss = all(each is None for each in (filters, band, limit, depths, selection))
        self._selection, self.radio_limit = selection, sdss.RADIO_LIMIT if self.is_sdss else 0.0
        if self.is_sdss:
            self.name, self.camera, band = sdss.NAME, SdssCamera(), sdss.BAND
            self.limits, unreliable = sdss.LIMITS, unreliable or sdss.STELLAR_LOCUS
        elif (
            filters is None
            or not len(filters)
            or band is None
            or not isinstance(limit, Real)
            or not 5 < limit < 35
        ):
            raise UsageError("a survey other than the SDSS needs filters, a band and its limit")
        else:
            names = [filters] if isinstance(filters, str) else list(map(str, filters))
            (deepest,) = broadcast_floats(
                depths=limit + _BEYOND_LIMIT if depths is None else depths
            )
            self.camera, self.limits = AbCamera(names, deepest), ((0.0, float(limit)),)
            self.name = f"{', '.join(names)} to {band} = {limit:g}"
            self.name += f", {deepest.tolist()} deep" * (depths is not None)
            self.name += f", by {getattr(selection, '__name__', 'a cut')}" * (selection is not None)
        self.bands = self.camera.bands
        if band not in self.bands:
            raise UsageError(f"band must be one of {', '.join(self.bands)}, not {band!r}")
        self.band, self.band_index = band, self.bands.index(band)
        self.faintest = max(magnitude for _, magnitude in self.limits)
        at_limit = self.camera.as_recorded(np.full(len(self.bands), self.faintest))
        if at_limit[self.band_index] < self.faintest:
            raise UsageError(f"the depth in {band} must not be brighter than the limit, {limit:g}")
        if not (selection is None or callable(selection)):
            raise UsageError(f"selection must be a function, not {selection!r}")
        self.why_unreliable = sdss.IN_THE_LOCUS if self.is_sdss else "the selection is unreliable"
        self.unreliable = None if unreliable is None else _redshift_range(unreliable)

    def require_same_survey(self, header: Mapping[str, Any]) -> None:
        """Refuse a completeness whose header names another survey."""
        if (other := header.get("SURVEY", sdss.NAME)) != self.name:
            raise UsageError(f"the completeness is for another survey: {other}, not {self.name}")

    def limit_at(self, z: Floats) -> Floats:
        """The faintest magnitude at which it sought quasars of these redshifts."""
        starts, magnitudes = np.transpose(self.limits)
        return np.asarray(magnitudes[np.searchsorted(starts, z, side="right") - 1])

    def is_reliable(self, z: Floats | float) -> Booleans:
        low, high = self.unreliable or (np.inf, np.inf)
        return np.asarray((z < low) | (z >= high))

    def flux_in_band(self, magnitudes: Floats) -> Floats:
        """In maggies, in the band that the limit is in."""
        in_every_band = np.repeat(magnitudes[:, None], len(self.bands), axis=1)
        return self.camera.flux_of(in_every_band)[:, self.band_index]

    def observe(self, flux: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
        """The magnitudes and errors that it would record for (objects, bands) fluxes in maggies."""
        camera, true = self.camera, self.camera.magnitudes_of(flux)
        seen, errors = random.standard_normal(true.shape), np.empty_like(true)
        for poor in (False, True):
            half = slice(int(poor), None, 2)
            scatter = seen[half] * camera.errors_of(true[half], poor)
            seen[half] = camera.as_recorded(true[half] + scatter)
            errors[half] = camera.errors_of(seen[half], poor)
        return seen, errors

    def probability(self, magnitudes: Floats, errors: Floats) -> Floats:
        """That objects with this photometry, and no Galactic dust, are targeted."""
        if self.is_sdss:
            return probability_of_targeting(magnitudes, errors)
        bright = magnitudes[:, self.band_index] < self.faintest
        return bright * (selected(self._selection, magnitudes, errors) if self._selection else 1.0)

    def passes(self, observed: Floats, errors: Floats, extinction: Floats, ra: Floats) -> Booleans:
        """Whether real quasars' photometry makes them targets."""
        if self.is_sdss:
            return sdss.passes(observed, errors, extinction, ra)
        return self.probability(self.camera.as_recorded(observed - extinction), errors) > 0

    def photometry_of(self, rows: Columns) -> Floats:
        """(rows, bands) a catalogue's dereddened magnitudes. A ReadError says if it has none."""
        with blaming(getattr(rows, "source", "the catalogue")):
            observed, _, dust = photometry_in(from_memory(rows), self.bands, self.camera.extinction)
        return self.camera.as_recorded(observed if dust is None else observed - dust)

    def targeting_of(self, rows: Columns) -> tuple[Floats, dict[str, Booleans]]:
        """A catalogue's magnitudes in the band of the limit, and the cuts that leave targets."""
        if self.is_sdss:
            return rows[sdss.MAGNITUDE_COLUMN], sdss.flag_cuts(rows)
        magnitudes = self.photometry_of(rows)
        known = np.asarray(np.isfinite(magnitudes).all(axis=1))
        passes = np.zeros_like(known)
        errors = self.camera.errors_of(magnitudes[known], False)
        passes[known] = self.probability(magnitudes[known], errors) > 0
        return magnitudes[:, self.band_index], {"a magnitude is missing": ~known, FAILS: ~passes}

    def unflagged(self, flags: Columns) -> dict[str, Booleans]:
        """The cut on a table's own target flags, if the survey has flags and the table has them."""
        return sdss.unflagged(flags) if self.is_sdss and flags else {}

    def radio_targets(self, radio: Floats, magnitudes: Floats) -> Booleans:
        """Those that were observed as radio sources, whatever their colours."""
        return np.asarray((radio > 0) & (magnitudes[:, self.band_index] < self.radio_limit))

    def magnitude_grid(self) -> Floats:
        """For a completeness. It is closest around the limits, where that changes fastest."""
        return design.MAGNITUDES if self.is_sdss else self.faintest + design.ABOUT_A_LIMIT


def selected(selection: Selection, magnitudes: Floats, errors: Floats) -> Floats:
    probability = np.asarray(selection(magnitudes, errors), dtype=np.float32)
    if probability.shape != magnitudes.shape[:1] or not np.all(probability >= 0):
        raise UsageError("the selection function must give a probability or a flag for each object")
    return np.minimum(probability, 1)


def _redshift_range(given: tuple[float, float]) -> tuple[float, float]:
    (ends,) = broadcast_floats(unreliable=given)
    if ends.shape != (2,) or not 0 < ends[0] < ends[1] < np.inf:
        raise UsageError(f"unreliable must be two redshifts that rise, not {given!r}")
    return float(ends[0]), float(ends[1])
