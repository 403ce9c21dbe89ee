"""The photometry of model quasars, from their traits."""

from collections.abc import Mapping

import numpy as np

from balcore import _kernels
from balcore.absorption.definitions import PAPER_LIGHT_SPEED
from balcore.arrays import Floats
from balcore.population.fitted.model import IRON, KNEE
from balcore.population.fitted.troughs import Boxes
from balcore.recipe import Flux1700Rule
from balcore.selection import sed
from balcore.selection.camera import PIXEL, Camera

_BINNED = 5  # of the camera's pixels, in each of those here: 690 km/s
_STEP = _BINNED * PIXEL * np.log(10)
_TRAIT_OF = {"SIIV": "siiv", "NV": "lya", "LYA": "lya"}
_TO_DEPTH = 0.4 * np.log(10)  # from magnitudes
_NO_FLUX = 1e-30


class SpectraAt:
    """At one redshift. Fluxes are in units in which the model spectrum is f_ν."""

    def __init__(self, camera: Camera, z: float) -> None:
        rest = camera.wavelength[: camera.wavelength.size // _BINNED * _BINNED] / (1 + z)
        flux = sed.model_quasar(rest) * sed.forest(rest, z) * camera.responses[: rest.size].T
        self._responses = flux.reshape(len(flux), -1, _BINNED).sum(axis=2).astype(np.float32)
        self._start = rest[0] * 10 ** (-PIXEL / 2)
        middles = rest[_BINNED // 2 :: _BINNED]
        # Each curve as it is, and with no rise below the knee. The terms are bilinear in the two.
        at = np.array([middles, np.maximum(middles, KNEE)])
        quasars, smc = sed.quasar_extinction(at), sed.smc_extinction(at)
        curves = [np.diff(each, axis=0, prepend=0) for each in (quasars, smc - quasars)]
        tilt = np.log(middles / Flux1700Rule().wavelength)
        iron = np.exp(-0.5 * np.square((middles - IRON[0]) / IRON[1]))
        self._terms = np.vstack([tilt, iron, -_TO_DEPTH * np.vstack(curves)], dtype=np.float32)
        self.unabsorbed: Floats = np.maximum(self._responses.sum(axis=1, dtype=float), _NO_FLUX)

    def fluxes(self, traits: Mapping[str, Floats], troughs: Boxes) -> Floats:
        """(quasars, bands)"""
        dust, depth = traits["dust"], troughs.depth
        of_smc, flattening = dust * traits["curve"], traits["flattening"]
        dusts = dust, dust * flattening, of_smc, of_smc * flattening
        coefficients = np.column_stack([traits["slope"], traits["iron"], *dusts])
        slow, fast = (edge / PAPER_LIGHT_SPEED / _STEP for edge in (troughs.slow, troughs.fast))
        boxes: list[Floats | int] = [0, self._pixel(traits["lyman_limit"]), 1]
        boxes += [0, self._pixel(sed.BAL_DIMMED_BELOW), np.minimum(depth * traits["far_uv"], 1)]
        for ion, _ in sed.BAL_IONS:
            relative = traits[_TRAIT_OF[ion.name]] if ion.name in _TRAIT_OF else 1
            line = self._pixel(ion.wavelength)
            boxes += [line + fast, line + slow, np.minimum(depth * relative, 1)]
        ranges = np.column_stack(np.broadcast_arrays(*boxes))
        fluxes = _kernels.band_fluxes(self._responses, self._terms, coefficients, ranges)
        return np.maximum(fluxes, _NO_FLUX)

    def _pixel(self, rest: Floats | float) -> Floats:
        return np.asarray(np.log(rest / self._start) / _STEP)
