"""Model quasars through the target selection, at each redshift and magnitude (§8.2, §8.4)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from balcore.arguments import broadcast_floats, require_whole
from balcore.arrays import Floats, Integers
from balcore.continuum.emission import log_luminosity
from balcore.detection.design import DEPTHS
from balcore.detection.profiles import shipped_profiles
from balcore.errors import UsageError
from balcore.recipe import Flux1700Rule
from balcore.run.workers import Workers
from balcore.selection import design, sed
from balcore.selection.lookup import FlagLookup
from balcore.selection.maps import FULL, Completeness
from balcore.selection.scatter import Scatter
from balcore.selection.survey import Survey, model_of
from balcore.selection.survey_model import Selection, SurveyModel, selected
from balcore.simulation.profiles import VELOCITY, Profile
from balcore.simulation.troughs import flat_trough

Curve = Callable[[Floats], Floats]

_LIMITS = np.linspace(sed.LYMAN_LIMIT, sed.SHORTEST_LIMIT, 79)  # at which a track is traced
_LEAST_STEP = 2.5e-8  # magnitudes along a track for each Å, so that none has a length of 0
_MAGGY = 3631e-23 * 2.99792458e18  # erg/s/cm² × Å, so that f_λ = maggies × this / λ²
_TABULATED = np.arange(900.0, 6001, 20)  # rest Å, at which the extinction is stored
_AT_ONCE = 10_000  # objects, whose photometry then stays in the cache
_SMOOTHED_BAND = np.linspace(*Flux1700Rule().band, 11)


def completeness(
    *,
    survey: Survey | None = None,
    seed: int = 0,
    selection: Selection | None = None,
    spectrum: Curve | None = None,
    extinction: Curve | None = None,
    redshifts: ArrayLike = design.REDSHIFTS,
    magnitudes: ArrayLike | None = None,
    realisations: int = design.REALISATIONS,
    lookup: bool = False,
    threads: int | None = None,
) -> Completeness:
    """Work out how likely a survey was to target each kind of quasar.

    Model quasars, with and without dust and troughs, are given the survey's photometric errors
    and passed through its target selection (§8 of Allen et al. 2011).

    Parameters
    ----------
    survey : balcore.selection.Survey, optional
        The filters, errors and target selection. The default is SDSS-I/II.
    seed : int, optional
        The seed of the photometric errors.
    selection : callable, optional
        ``selection(magnitudes, errors)``, in place of the survey's own. From two arrays of shape
        (objects, bands), it gives each object's probability of being targeted, or flags that are
        0 if it is not.
    spectrum : callable, optional
        ``spectrum(wavelength)`` gives an unreddened, unabsorbed quasar's f_ν, on any scale, at an
        array of rest wavelengths in Å.
    extinction : callable, optional
        ``extinction(wavelength)`` gives A / E(B-V) of the quasar's dust at rest wavelengths in Å.
    redshifts : array_like, optional
        The rising redshifts of the grid, within 1.2 to 5.5. By default, 1.5 to 4.5 in steps of
        0.05.
    magnitudes : array_like, optional
        The rising magnitudes of the grid, in the survey's band. By default they are closest
        around its limits.
    realisations : int, optional
        The number of times that each model is observed in good conditions, and again in poor.
    lookup : bool, optional
        Answer from the nearest of the first realisations where those agree, as the paper did.
        It is worth it only for a selection function much slower than balcore's.
    threads : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.

    Returns
    -------
    balcore.Completeness
        The probability of being targeted, by redshift, magnitude, dust and trough.

    Examples
    --------
    Near z = 2.7 quasars have the colours of stars, and the SDSS took only one in ten:

    >>> from balcore.selection import completeness
    >>> c = completeness(redshifts=[2.0, 2.7], realisations=2)
    >>> print(c.probability(z=[2.0, 2.7], i=18.5).round(1))
    [1.  0.1]
    """
    survey_model, z = model_of(survey), _rising(redshifts, "redshifts")
    i = _rising(survey_model.magnitude_grid() if magnitudes is None else magnitudes, "magnitudes")
    if z[0] < 1.2 or z[-1] > 5.5:
        raise UsageError("the models and filters serve redshifts from 1.2 to 5.5")
    require_whole("realisations", realisations, 1)
    require_whole("seed", seed)
    if not (selection is None or callable(selection)):
        raise UsageError(f"selection must be a function, not {selection!r}")
    for name, curve in (("spectrum", spectrum), ("extinction", extinction)):
        _require_curve(name, curve, survey_model.camera.wavelength, z)
    models = Models(spectrum or sed.model_quasar, extinction or sed.quasar_extinction)
    targeting = selection or survey_model.probability
    at_redshift = GridAtRedshift(models, survey_model, targeting, i, realisations, seed, lookup)
    longest_first = reversed(list(enumerate(z.tolist())))
    with threadpool_limits(1, "blas"):
        results = dict(Workers(threads).run(at_redshift, longest_first))
    in_order = zip(*map(results.get, range(z.size)), strict=True)
    maps, ends, zero_points = (np.stack(each, axis=-1) for each in in_order)
    sources = {"SELECT": selection, "SPECTRUM": spectrum, "DUST": extinction}
    header = {"SEED": seed, "LOOKUP": lookup} | {k: _name_of(v) for k, v in sources.items()}
    header |= (
        {} if survey_model.is_sdss else {"SURVEY": survey_model.name, "BAND": survey_model.band}
    )
    return Completeness(
        header=header,
        redshifts=z,
        magnitudes=i,
        maps=np.ascontiguousarray(maps.swapaxes(-1, -2)),
        ends=ends.swapaxes(-1, -2).astype(np.float32),
        zero_points=zero_points,
        extinction=np.stack([_TABULATED, models.extinction(_TABULATED)]),
        troughs=np.array([[_measures(p, depth) for depth in DEPTHS] for p in _profiles()]),
    )


def _name_of(function: object) -> str:
    return "balcore" if function is None else getattr(function, "__name__", "custom")


def _require_curve(name: str, curve: Curve | None, observed: Floats, z: Floats) -> None:
    if curve is None:
        return
    rest = np.linspace(observed[0] / (1 + z[-1]), observed[-1] / (1 + z[0]), 1000)
    values = np.asarray(curve(rest) if callable(curve) else np.nan)
    if values.shape != rest.shape or not np.all((values >= 0) & (values < np.inf)):
        raise UsageError(
            f"{name} must be a function that gives a finite value, of 0 or more, for each of an "
            f"array of wavelengths from {rest[0]:.0f} to {rest[-1]:.0f} Å"
        )


def _measures(profile: Profile, depth: float) -> tuple[float, ...]:
    trough = _at_depth(profile, depth)
    return trough.balnicity, *trough.edges


def _rising(values: ArrayLike, name: str) -> Floats:
    (grid,) = broadcast_floats(**{name: values})
    if grid.ndim != 1 or grid.size < 2 or not np.all(np.diff(grid) > 0):
        raise UsageError(f"{name} must be two or more numbers, each above the last")
    return grid


@cache
def _profiles() -> list[Profile]:
    boxes = [flat_trough(VELOCITY, *edges, 0.5, design.BOX_EDGE) for edges in design.MODEL_BOXES]
    real = [shipped_profiles()[number] for number in design.MODEL_PROFILES]
    return real + [Profile.like_civ(box) for box in boxes]


@cache
def _model_troughs() -> list[Profile]:
    return [_at_depth(profile, depth) for profile in _profiles() for depth in design.MODEL_DEPTHS]


def _at_depth(profile: Profile, depth: float) -> Profile:
    return profile.scaled(depth) or profile.times(depth / profile.depth)


@dataclass(frozen=True)
class Models:
    spectrum: Curve = sed.model_quasar
    extinction: Curve = sed.quasar_extinction

    def unabsorbed(self, rest: Floats, blue: ArrayLike, ebv: ArrayLike) -> Floats:
        """`blue` and `ebv` broadcast, and the pixels are the last axis."""
        tilt = np.where(np.asarray(blue)[..., None], sed.bluer(rest), 1)
        dust = 10 ** (-0.4 * np.asarray(ebv)[..., None] * self.extinction(rest))
        return np.asarray(self.spectrum(rest) * tilt * dust)

    def log_luminosity(self, z: float, blue: ArrayLike, ebv: ArrayLike) -> Floats:
        """The log λL1700 that would be observed, were the model's f_ν in maggies."""
        f_lambda = self.unabsorbed(_SMOOTHED_BAND, blue, ebv) * _MAGGY / _SMOOTHED_BAND**2
        log_flux = np.log10(np.median(f_lambda / (1 + z), axis=-1))  # per rest Å
        return np.asarray(log_flux + log_luminosity(np.zeros(1), np.array([z]), Flux1700Rule())[0])


@dataclass(frozen=True)
class GridAtRedshift:
    """Called with a redshift, it targets the models there. The axes are normal or blue, trough,
    E(B-V) and magnitude."""

    models: Models
    survey: SurveyModel
    selection: Selection
    magnitudes: Floats
    realisations: int
    seed: int
    lookup: bool

    def __call__(self, z: float) -> tuple[Integers, Floats, Floats]:
        """Each realisation's map; the probability at each end of the track; the K-correction."""
        kinds = np.array([False, True])[:, None, None], design.REDDENINGS
        camera, band = self.survey.camera, self.survey.band_index
        rest = camera.wavelength / (1 + z)
        limits = _distinct_limits(rest[0])
        flux = self._fluxes(z, self.models.unabsorbed(rest, *kinds), limits)
        zero_point = -2.5 * np.log10(flux[..., 0, band])
        zero_point += 2.5 * self.models.log_luminosity(z, *kinds)

        # NumPy is fastest with each band's values together, as here and in `_along_tracks`.
        colours = np.moveaxis(flux / flux[..., [band]], -1, 0)[..., None, :]
        scaled = np.multiply(colours, self.survey.flux_in_band(self.magnitudes)[:, None], order="C")
        tracks = camera.magnitudes_of(scaled.reshape(len(scaled), -1).T)
        points, track, weight = _along_tracks(tracks, limits, z)
        probabilities = self._observe(points, Scatter([self.seed, round(1e4 * z)]))
        shape, first = scaled.shape[1:-1], np.searchsorted(track, np.arange(track[-1] + 1))
        maps = [np.add.reduceat(weight * each, first).reshape(shape) for each in probabilities]
        ends = probabilities.mean(axis=0)[np.stack([first, np.append(first[1:], track.size) - 1])]
        stored = np.rint(FULL * np.array(maps)).astype(np.uint8)
        return stored, ends.reshape(2, *shape)[:, 0], zero_point

    def _fluxes(self, z: float, unabsorbed: Floats, limits: Floats) -> Floats:
        """(2, troughs, reddenings, Lyman limits, bands)"""
        rest = self.survey.camera.wavelength / (1 + z)
        troughs = [sed.outflow(rest, profile) for profile in _model_troughs()]
        transmission = np.array([np.ones_like(rest), *troughs])[:, None]
        spectra = unabsorbed * sed.forest(rest, z) * transmission
        responses, blue = self.survey.camera.responses, np.searchsorted(rest, limits[0])
        filters = responses[:blue, None] * (rest[:blue, None] >= limits)[..., None]
        never_lost = np.tensordot(spectra[..., blue:], responses[blue:, None], axes=1)
        return np.asarray(never_lost + np.tensordot(spectra[..., :blue], filters, axes=1))

    def _observe(self, points: Floats, scatter: Scatter) -> Floats:
        """(realisations, points); good and poor conditions take turns."""
        camera = self.survey.camera
        parts = [slice(start, start + _AT_ONCE) for start in range(0, len(points), _AT_ONCE)]
        true = [np.asfortranarray(points[part]) for part in parts]
        spreads = [[camera.errors_of(each, poor) for each in true] for poor in (False, True)]
        probabilities = np.empty((2 * self.realisations, len(points)), dtype=np.float32)
        direct = max(len(probabilities) // 4, 2) if self.lookup else len(probabilities)
        known: list[Floats] = []
        table = None
        for number, poor in enumerate([False, True] * self.realisations):
            if number == direct:
                table = FlagLookup(np.concatenate(known), probabilities[:direct].ravel(), threads=1)
            for part, magnitudes, spread in zip(parts, true, spreads[poor], strict=True):
                seen = camera.as_recorded(scatter(magnitudes, spread))
                errors = camera.errors_of(seen.astype(np.float32), poor).astype(np.float64)
                select = partial(self._select, seen, errors)
                found = select() if table is None else table.query(seen, fallback=select)[0]
                probabilities[number, part] = found
                if self.lookup and table is None:
                    known.append(seen)
        return probabilities

    def _select(self, magnitudes: Floats, errors: Floats, rows: Any = slice(None)) -> Floats:
        return selected(self.selection, magnitudes[rows], errors[rows])


def _distinct_limits(bluest: float) -> Floats:
    """Of the limits beyond the filters, which all look alike, only the first and last."""
    return np.append(_LIMITS[:-1][: np.sum(bluest < _LIMITS) + 1], _LIMITS[-1])


def _along_tracks(tracks: Floats, limits: Floats, z: float) -> tuple[Floats, Integers, Floats]:
    """Points at equal steps along (tracks × limits, bands), with their tracks and weights."""
    squares = sum(np.diff(band.reshape(-1, limits.size)) ** 2 for band in tracks.T)
    steps = np.sqrt(squares) - _LEAST_STEP * np.diff(limits)
    distance = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    count = np.rint(distance[:, -1] / design.TRACK_STEP).astype(np.int64)
    first = np.cumsum(count + 1) - (count + 1)
    # Each traced limit's place among all the points. On a track of one point they nearly coincide.
    place = first[:, None] + distance / distance[:, -1:] * np.maximum(count, 1e-6)[:, None]
    numbers = np.arange(first[-1] + count[-1] + 1)
    row = np.interp(numbers, place.ravel(), np.arange(len(tracks)))
    before = np.minimum(row.astype(np.int64), len(tracks) - 2)
    start, end = (tracks.T.take(before + side, axis=1) for side in (0, 1))
    points = (start + (row - before) * (end - start)).T

    between = sed.probability_of_limit_below((limits[1:] + limits[:-1]) / 2, z)
    probability = np.broadcast_to(-np.diff([1, *between, 0]), place.shape).ravel()
    below = place.ravel().astype(np.int64)
    fraction = place.ravel() - below
    weight = sum(
        np.bincount(below + side, probability * part, numbers.size + 1)
        for side, part in enumerate((1 - fraction, fraction))
    )
    return points, np.repeat(np.arange(count.size), count + 1), np.asarray(weight)[:-1]
