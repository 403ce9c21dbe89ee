"""Model quasars (§8.1). Wavelengths are rest-frame Å, and spectra are f_ν.

The paper's own model and extinction curve are unpublished. These stand in for them, at z > 1.2.
"""

import numpy as np

from balcore.absorption.definitions import CIV, SIIV, Ion
from balcore.arrays import Floats
from balcore.simulation.profiles import Profile, absorption_at
from balcore.simulation.troughs import NV

LYMAN_LIMIT, SHORTEST_LIMIT = 912.0, 600.0
AT_THE_QUASAR = 0.5  # the fraction of quasars whose Lyman limit is their own (§8.4)
_BREAK, _BLUER_BY = 1200.0, 0.5
_SLOPES = (1.76, 0.44)  # below the break (Telfer et al. 2002), and above (Vanden Berk et al. 2001)
_BALMER_EDGE, _BALMER_HEIGHT = 3646.0, 0.21  # the height is fitted to the colours of DR5 quasars
_BALMER_TEMPERATURE = 9591.9  # hc/kT in Å, for 15 000 K

# Centre, σ and equivalent width, from table 2 of Vanden Berk et al. 2001.
_LINES = (
    *((940.9, 4.7, 3.0), (985.5, 8.9, 6.5), (1033.0, 7.8, 9.8), (1117.3, 8.5, 3.7)),
    (1216.2, 19.5, 0.8 * 92.9),  # the factor is fitted
    *((1239.8, 2.7, 1.1), (1305.4, 5.4, 1.7), (1398.3, 12.5, 8.1), (1546.2, 14.3, 23.8)),
    *((1906.0, 23.6, 21.2), (2076.6, 17.0, 2.5), (2324.6, 22.2, 3.6), (2800.3, 35.0, 32.3)),
    *((2964.3, 22.9, 4.9), (3729.7, 3.3, 1.6), (4102.7, 18.6, 5.0), (4346.4, 20.3, 12.6)),
    *((4564.7, 61.7, 19.5), (4853.1, 40.4, 46.2), (4960.4, 3.9, 3.5), (5008.2, 6.0, 13.2)),
    # Fitted: the blended He II and iron between the lines.
    *((1620, 70, 27), (1830, 80, 15), (2500, 150, 37)),
)
_LYMAN_SERIES = ((1215.67, 1.0), (1025.72, 0.16), (972.54, 0.056))  # Temple et al. 2021

# A / E(B-V), sampled from the quasar extinction curve of Temple, Hewett & Banerji 2021.
_EXTINCTION = (
    (600, 800, 1000, 1216, 1400, 1600, 1800, 2000, 2500, 3000, 4000, 5500, 10_000),
    (25.10, 19.91, 16.71, 14.39, 12.95, 11.75, 10.80, 9.92, 7.68, 6.22, 4.47, 3.10, 1.56),
)

BAL_IONS = ((CIV, 1.0), (SIIV, 0.8), (NV, 0.8), (Ion("LYA", 1215.67), 1.0))
BAL_DIMMED_BELOW = 1050.0


def model_quasar(wavelength: Floats) -> Floats:
    def continuum(at: Floats) -> Floats:
        return np.asarray((at / _BREAK) ** np.where(at < _BREAK, *_SLOPES))

    def balmer(at: Floats) -> Floats:
        """Grandi 1982, with an optical depth of 1 at the edge."""
        return np.asarray(
            -np.expm1(-((at / _BALMER_EDGE) ** 3)) / at**3 / np.expm1(_BALMER_TEMPERATURE / at)
        )

    lines = sum(
        width / (sigma * np.sqrt(2 * np.pi)) * np.exp(-0.5 * ((wavelength - centre) / sigma) ** 2)
        for centre, sigma, width in _LINES
    )
    edge = np.array(_BALMER_EDGE)
    bump = _BALMER_HEIGHT * continuum(edge) * balmer(wavelength) / balmer(edge)
    return np.asarray(continuum(wavelength) * (1 + lines) + bump * (wavelength < edge))


def bluer(wavelength: Floats) -> Floats:
    """The factor that makes a "blue" quasar of a normal one."""
    return np.asarray((wavelength / _BREAK) ** -_BLUER_BY)


def quasar_extinction(wavelength: Floats) -> Floats:
    return np.asarray(np.exp(np.interp(np.log(wavelength), *np.log(_EXTINCTION))))


def smc_extinction(wavelength: Floats) -> Floats:
    """The usual power law through the SMC's curve of Prévot et al. 1984."""
    return np.asarray(1.39 * (wavelength / 10_000) ** -1.2)


def forest(wavelength: Floats, z: float) -> Floats:
    """The mean transmission, by the opacity of Faucher-Giguère et al. 2008."""
    depth = sum(
        strength * 0.0018 * (wavelength * (1 + z) / line) ** 3.92 * (wavelength < line)
        for line, strength in _LYMAN_SERIES
    )
    return np.asarray(np.exp(-depth))


def outflow(wavelength: Floats, profile: Profile) -> Floats:
    """The transmission of a C IV trough, and of all that comes with it."""
    transmission = np.where(wavelength < BAL_DIMMED_BELOW, 1 - profile.depth, 1.0)
    for ion, relative_depth in BAL_IONS:
        transmission *= 1 - relative_depth * absorption_at(wavelength, ion, profile.absorbed)
    return transmission


def probability_of_limit_below(wavelength: Floats, z: float) -> Floats:
    """The probability that no absorber cuts a quasar off above this wavelength (§8.4; Fan 1999)."""

    def absorbers(expansion: Floats | float) -> Floats:
        return np.asarray(0.27 / 2.55 * expansion**2.55 + 0.04 / 2.3 * expansion**2.3)

    expected = absorbers(1 + z) - absorbers((1 + z) * wavelength / LYMAN_LIMIT)
    return np.asarray((1 - AT_THE_QUASAR) * np.exp(-expected))
