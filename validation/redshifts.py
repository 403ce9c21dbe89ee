"""Are the fitted redshifts right, and are wrong ones warned of? Every figure is cross-validated.

Each function gives rows of a table: a title, the measured value and its limit.
"""

import numpy as np
from astropy.table import Table

import balcore
from balcore.absorption.definitions import CIV
from balcore.redshift.fit import moved, speed_between
from balcore.spectra.grid import LIGHT_SPEED
from balcore.spectra.spectrum import with_redshift
from validation.any_quasar import is_bal
from validation.figures import per_cent
from validation.held_out import HeldOut, rows_of
from validation.sample import DATA
from validation.tables import percentages, rows_from
from validation.troughs import FlatTrough, observe_again

FOUND = 3000.0  # km/s
_LINES = np.array([1215.67, 1398.0, CIV.wavelength, 1908.73, 2799.0, 4862.68, 6564.61])
_OFFSETS = (-6000, -4500, -3000, -2000, -1500, -1000, 0, 1000, 2000, 3000, 6000)  # km/s


def from_a_wrong_line(spectrum: balcore.Spectrum, random: np.random.Generator) -> balcore.Spectrum:
    """At the redshift that takes one of its strong lines for another."""
    observed = _LINES * (1 + spectrum.z)
    seen = (observed > spectrum.wavelength.min()) & (observed < spectrum.wavelength.max())
    z = (observed[seen, None] / _LINES - 1).ravel()
    z = z[(z > 0) & (z < 7.5) & ~np.isclose(z, spectrum.z)]
    return with_redshift(spectrum, random.choice(z) if z.size else np.nan)


def deep_troughs(held_out: HeldOut):
    sample, random = held_out.collection.sample, np.random.default_rng(0)
    origins, spectra = np.repeat(np.flatnonzero(held_out.injection.unabsorbed()), 3), []
    for i, fast in zip(origins, random.uniform(-24_000, -13_000, origins.size), strict=True):
        real, factor = sample.spectra[i], max(1, sample.labels["snr_1700"][i] / 3)
        passed = FlatTrough(fast, fast + 10_000, 0.9).transmission(real.wavelength / (1 + real.z))
        spectra.append(observe_again(real, passed, factor, random))
    yield from _found(
        "a trough 0.9 deep and 10 000 km/s wide, at S/N 3", held_out, spectra, origins
    )


def real_quasars(held_out: HeldOut):
    """The pipeline's redshift is the truth here, so one that nobody has checked may be at fault."""
    collection, rows = held_out.collection, held_out.rows()
    table = collection.table
    sdss = collection.of("quasars", "more_quasars") & (table["zwarning"] == 0) & (rows["SNR"] > 3)
    published = _published(table)
    checked = np.isfinite(published) | np.isin(table["screen"], ("clean", "trough"))
    truth = np.where(np.isfinite(published), published, table["z"])
    iron = np.char.find(np.asarray(table["published"]), "FeLoBAL") >= 0
    for words, chosen, limit in (
        ("S/N over 3, published or screened", sdss & checked, "97 %"),
        ("S/N over 3, all but `suspect`", sdss & (table["screen"] != "suspect"), ""),
        ("high_z", collection.of("high_z"), ""),
        ("FeLoBALs of unusual", iron, ""),
    ):
        origins = np.flatnonzero(chosen)
        spectra = [with_redshift(collection.spectra[i], truth[i]) for i in origins]
        yield from _found(words, held_out, spectra, origins, limit)


def doubts(held_out: HeldOut):
    collection = held_out.collection
    table, published = collection.table, _published(collection.table)
    origins = np.flatnonzero((table["zwarning"] == 0) & (table["screen"] != "suspect"))
    spectra = [with_redshift(collection.spectra[i], np.nan) for i in origins]
    rows = rows_of(held_out.measure(spectra, origins, refit=True))
    truth = np.where(np.isfinite(published), published, table["z"])[origins]
    right = np.abs(speed_between(truth, rows["Z"])) < FOUND
    warned = rows["WARN_REDSHIFT"] | rows["WARN_NOT_QUASAR"] | np.isnan(rows["Z"])
    title = "Spectra of all kinds, from no redshift: warned of, if it is found; if it is missed"
    yield title, f"{per_cent(warned[right])}; {per_cent(warned[~right])}", ""


def against_published(held_out: HeldOut):
    collection, random = held_out.collection, np.random.default_rng(0)
    published = _published(collection.table)
    origins = np.flatnonzero(np.isfinite(published))
    snr = held_out.rows()["SNR"]
    plain = [with_redshift(collection.spectra[i], np.nan) for i in origins]
    noisy = [
        observe_again(s, 1, max(1, snr[i] / 2), random) for s, i in zip(plain, origins, strict=True)
    ]
    for words, spectra, limit in (("own S/N", plain, "300; 55-80 %"), ("S/N 2", noisy, "")):
        rows = rows_of(held_out.measure(spectra, origins, refit=True))
        distance = np.nan_to_num(np.abs(speed_between(published[origins], rows["Z"])), nan=np.inf)
        within = distance < LIGHT_SPEED * rows["ERR_Z_FIT"] / (1 + rows["Z"])
        title = f"From published redshifts, at {words}: median distance, km/s; within the error"
        yield title, f"{np.median(distance):.0f}; {per_cent(within)}", limit


def high_z(held_out: HeldOut):
    rows = held_out.rows(held_out.collection.of("high_z"))
    yield "high_z: WARN_REDSHIFT", f"{rows['WARN_REDSHIFT'].sum()} of {rows.size}", "1"
    speeds = speed_between(rows["Z"], rows["Z_FIT"])
    yield "high_z: median of Z_FIT less published, km/s", f"{np.median(speeds):+.0f}", ""


def offsets(held_out: HeldOut):
    """Only the two warnings of the redshift fit count as a warning."""
    origins = np.flatnonzero(held_out.injection.unabsorbed())
    spectra = [held_out.collection.spectra[i] for i in origins]
    silent, warned = [], []
    for offset in _OFFSETS:
        rows = rows_of(
            held_out.measure([with_redshift(s, moved(s.z, offset)) for s in spectra], origins)
        )
        silent.append(np.mean(is_bal(rows) & ~rows["WARN_REDSHIFT"] & ~rows["WARN_NOT_QUASAR"]))
        warned.append(np.mean(rows["WARN_REDSHIFT"]))
    title = f"Clean quasars at offsets of {' / '.join(map(str, _OFFSETS))} km/s"
    yield f"{title}: BAL with no warning, %", percentages(silent), "5"
    yield "The same: WARN_REDSHIFT, %", " / ".join(f"{100 * x:.0f}" for x in warned), ""


def all_rows(held_out: HeldOut):
    parts = (deep_troughs, real_quasars, doubts, against_published, high_z, offsets)
    return rows_from(parts, held_out)


def _found(words: str, held_out: HeldOut, spectra, origins, limit: str = "97 %"):
    random, truth = np.random.default_rng(0), np.array([each.z for each in spectra])
    wrong = [from_a_wrong_line(each, random) for each in spectra]
    none = [with_redshift(each, np.nan) for each in spectra]
    shares = []
    for given, refit in ((none, True), (wrong, True), (wrong, False)):
        rows = rows_of(held_out.measure(given, origins, refit))
        found = rows["Z" if refit else "Z_FIT"]
        shares.append(np.mean(np.abs(speed_between(truth, found)) < FOUND))
    title = f"Redshift found from none / a wrong line / the same with no refit, %: {words}"
    yield f"{title} ({truth.size})", percentages(shares), limit


def _published(table: Table) -> np.ndarray:
    """For each spectrum of the collection; NaN if there is none."""
    rows = Table.read(DATA / "published_redshifts.csv")
    by_name = {f"{row['plate']}-{row['mjd']}-{row['fiber']}": row["z"] for row in rows}
    published = np.array([by_name.get(name, np.nan) for name in table["name"]])
    return np.where(table["set"] == "unusual", np.nan, published)
