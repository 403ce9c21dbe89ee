"""Makes the shipped trough profiles from real BAL quasars; `make profiles` runs it.

Given no file to write, it prints how far noise moves troughs' depths.
"""

import sys
import tempfile
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from balcore import cli
from balcore.detection import efficiency
from balcore.detection.design import PROFILE_BALNICITIES
from balcore.detection.profiles import (
    draw_profiles,
    profile_of,
    shipped_profiles,
    sound_bal_quasars,
)
from balcore.io.catalogue_file import read_catalogue
from balcore.run.revisit import Revisit
from balcore.simulation.profiles import VELOCITY, Profile
from validation.sample import DATA, Sample
from validation.tables import show

HEADER = """\
Trough profiles made from SDSS and BOSS spectra, as in section 7.1 of Allen et al. 2011.
Velocity in km/s; then for each profile, the absorbed fraction of the flux in C IV and in Si IV."""


def real_bal_quasars() -> Revisit:
    sample = Sample()
    known = sample.screened("trough", "likely-bal") | (sample.labels["published"] == "bal")
    files = [str(DATA / file) for file in sample.labels["file"][known]]
    with tempfile.TemporaryDirectory() as folder:
        catalogue = f"{folder}/catalogue.fits"
        options = "--redshifts", str(DATA / "quasars.csv"), "--recipe", "weighted2026"
        cli.main(["find", *files, *options, "-o", catalogue])
        return Revisit(read_catalogue(catalogue))


@cache
def real_troughs() -> tuple[list[Profile], np.ndarray]:
    """The profile and the DEPTH_CIV of every quasar that could have given one of the five."""
    revisit = real_bal_quasars()
    rows = sound_bal_quasars(revisit.catalogue.rows)
    profiles = [profile_of(revisit.measure(row)) for row in rows]
    return profiles, revisit.catalogue.rows["DEPTH_CIV"][rows]


def unshipped_profiles() -> list[Profile]:
    return [
        profile
        for profile in real_troughs()[0]
        if not any(np.allclose(profile.absorbed, p.absorbed, atol=0.05) for p in shipped_profiles())
    ]


def depth_offsets():
    spectra, skies = Sample().spectra, DATA / "skies"
    flat = [(VELOCITY, 1 - 0.5 * (np.abs(VELOCITY + 10_000) < 3000))]
    for title, profiles in (("the five profiles", None), ("a flat trough", flat)):
        measured = efficiency(spectra, skies=skies, profiles=profiles)
        trials = measured.trials[(measured.trials["BI"] > 0) & (measured.trials["DEPTH_IN"] > 0)]
        offset, snr = trials["DEPTH"] - trials["DEPTH_IN"], trials["SNR"]
        by_snr = (np.median(offset[(snr >= a) & (snr < b)]) for a, b in pairwise((0, 3, 9, np.inf)))
        yield f"{title}, over all bins", f"{np.nanmedian(measured.table()['DEPTH_OFFSET']):.3f}"
        yield "at S/N under 3 / 3 to 9 / over 9", " / ".join(f"{each:.2f}" for each in by_snr)
    others = [(VELOCITY, 1 - each.absorbed) for each in unshipped_profiles()]
    trials = efficiency(spectra, skies=skies, profiles=others, per_bin=10).trials
    trials = trials[(abs(trials["DEPTH_IN"] - 0.35) < 0.07) & (trials["SNR"] >= 9)]
    offset = np.nanmedian(trials["DEPTH_FIT"] - trials["DEPTH_IN"])
    yield f"DEPTH_FIT of {len(others)} other profiles, near 0.35 and at S/N over 9", f"{offset:.3f}"
    real, observed = real_troughs()
    offsets = observed - [each.depth for each in real]
    yield f"{len(real)} real BAL quasars", f"{np.nanmedian(offsets):.2f}"


def main(path: Path) -> None:
    profiles = draw_profiles(real_bal_quasars(), PROFILE_BALNICITIES)
    columns = [each for profile in profiles for each in (profile.absorbed, profile.in_siiv)]
    np.savetxt(path, np.column_stack([VELOCITY, *columns]).round(3), "%g", ",", header=HEADER)
    for profile in profiles:
        print(f"BI {profile.balnicity:.0f} km/s, mean depth {profile.depth:.2f}")


if __name__ == "__main__":
    if sys.argv[1:]:
        main(Path(sys.argv[1]))
    else:
        show("Observed less true depth", ["median"], depth_offsets())
