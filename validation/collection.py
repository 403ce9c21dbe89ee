"""All the real spectra, of every instrument and redshift, in folds by quasar."""

import copy
import re
from collections.abc import Iterator

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.units import arcsec

import balcore
from balcore.continuum.masked_fit import MaskedFit
from balcore.recipe import Recipe
from balcore.spectra.identity import coordinate_names, label
from validation.sample import DATA, FOLDS, UNFIT_FOR_TRAINING, Sample
from validation.templates import template_spectra

Entry = tuple[balcore.Spectrum, dict]  # a spectrum, and its row of the table

_BLANK = {"object": "", "screen": "", "published": "", "zwarning": 0, "ra": np.nan, "dec": np.nan}
_UNFIT_LABELS = re.compile(r"^bal$|^trough$|BALs|_Red|Blazars|Machine_Errors")
_SAME_POSITION = 2 * arcsec
_SAME_REDSHIFT = 0.05
_STRAIGHT = 2e-4  # second difference over mean flux; noise gives about 0.03
_SMOOTHING = 3  # pixels over which a gap of unusual.fits.gz leaks into its neighbours


class Collection:
    """`table` has a row for each of `spectra`, and for its copy in `training_copies`.

    The first rows are those of `sample`. The columns are `set` (quasars, more_quasars, fos,
    hst+sdss, stis, high_z or unusual), `name`, `file`, `z`, `ra`, `dec`, `object` (in its own set),
    `quasar` (in all sets), `fold`, `screen`, `published` (the label, or SQuAD's class), `kind`
    (both of those), `zwarning` and `trainable`.
    """

    def __init__(self) -> None:
        self.sample = Sample()
        others = {
            "more_quasars.csv": _more_quasars(),
            "uv": _joined("uv"),
            "high_z": _joined("high_z"),
            "unusual.fits.gz": _unusual(),
        }
        missing = [name for name in (*others, "templates") if not (DATA / name).exists()]
        if missing:
            print(f"{DATA} lacks {', '.join(missing)}: the components are made without them")
        entries = [*_quasars(self.sample)]
        entries += (each for name in others if name not in missing for each in others[name])
        self.spectra = [spectrum for spectrum, _ in entries]
        self.table = table = Table(
            [{"name": label(each.meta), "z": each.z} | _BLANK | row for each, row in entries]
        )
        table["kind"] = [f"{row['screen']} {row['published']}".strip() for row in table]
        table["quasar"] = _quasar_numbers(table)
        table["fold"] = _folds(table["quasar"], self.sample.fold)
        table["trainable"] = _trainable(table)
        self.training_copies = _training_copies(self.spectra, table)
        self.templates = [] if "templates" in missing else template_spectra()

    def of(self, *sets: str) -> np.ndarray:
        return np.isin(self.table["set"], sets)

    def training_spectra(self, held_out: int | None = None) -> list[balcore.Spectrum]:
        """With the templates, and without the quasars of the fold `held_out`."""
        quasar = self.table["quasar"]
        unseen = np.isin(quasar, quasar[self.table["fold"] == held_out])
        chosen = np.flatnonzero(self.table["trainable"] & ~unseen)
        return [*(self.training_copies[i] for i in chosen), *self.templates]

    def held_out_components(self, recipe: str | Recipe) -> list[balcore.Components]:
        """For each fold, components that never saw any spectrum of its quasars."""
        if Recipe.named(recipe).model == MaskedFit.name:
            return self.sample.held_out_components(recipe)
        return [balcore.train(self.training_spectra(fold), recipe=recipe) for fold in range(FOLDS)]


def _quasars(sample: Sample) -> Iterator[Entry]:
    for spectrum, row in zip(sample.spectra, sample.labels, strict=True):
        values = {name: row[name] for name in ("file", "ra", "dec", "screen", "published")}
        yield spectrum, {"set": "quasars", "object": str(row["object"]), **values}


def _more_quasars() -> Iterator[Entry]:
    path = DATA / "more_quasars.csv"
    table = Table.read(path)
    spectra = balcore.read([DATA / file for file in table["file"]], redshifts=path)
    for spectrum, row in zip(spectra, table, strict=True):
        values = {name: row[name] for name in ("file", "ra", "dec", "zwarning")}
        yield (
            spectrum,
            {"set": "more_quasars", "published": published_label(row["published"]), **values},
        )


def published_label(cell) -> str:
    """From a catalogue's own flags, unless it is a label already."""
    meanings = {"BAL_FLAG=1": "bal", "AIi=1": "trough", "nBAL=1": "non-bal"}
    return next((v for k, v in meanings.items() if k in str(cell) or v == str(cell)), "")


def _joined(name: str) -> Iterator[Entry]:
    """Arms and STIS exposures are joined. Other files are each one spectrum."""
    path = DATA / f"{name}.csv"
    groups = {}
    for row in Table.read(path):
        source = row.get("instrument", name)
        key = row["object" if source in ("stis", "high_z") else "file"]
        groups.setdefault((source, key), []).append(row)
    for (source, _), rows in groups.items():
        parts = list(balcore.read([DATA / row["file"] for row in rows], redshifts=path))
        spectrum, first = balcore.join(parts) if len(parts) > 1 else parts[0], rows[0]
        ra, dec = _position(spectrum, first["object"])
        values = {"name": first["object"], "object": first["object"], "ra": ra, "dec": dec}
        values |= {"file": " ".join(row["file"] for row in rows)}
        yield spectrum, {"set": source, "published": first.get("published", ""), **values}


def _position(spectrum: balcore.Spectrum, name: str) -> tuple[float, float]:
    if re.fullmatch(r"SDSSJ\d{6}\.\d+[+-]\d{6}\.\d+", name):
        position = SkyCoord.from_name(name, parse=True)
        return position.ra.deg, position.dec.deg
    return spectrum.meta.get("RA", np.nan), spectrum.meta.get("DEC", np.nan)


def _unusual() -> Iterator[Entry]:
    file = "unusual.fits.gz"
    rest = fits.getdata(DATA / file, "REST_WAVELENGTH")
    for row in fits.getdata(DATA / file, 1):
        meta = {key: int(row[key]) for key in ("PLATE", "MJD", "FIBER")} | {"CALIBRATED": False}
        ivar = np.full(rest.size, float(row["ERROR"]) ** -2)
        spectrum = balcore.Spectrum(rest * (1 + row["Z"]), row["FLUX"], ivar, row["Z"], meta=meta)
        yield spectrum, {"set": "unusual", "file": file, "published": row["LABEL"]}


def _quasar_numbers(table: Table) -> np.ndarray:
    """The first row of each row's quasar."""
    position = SkyCoord(table["ra"], table["dec"], unit="deg")
    same = position[:, None].separation(position) < _SAME_POSITION
    for name in ("name", "object"):
        values = np.asarray(table[name])
        same |= (values[:, None] == values) & (values != "")
    # FOS files give only hhmm±ddmm. That joins lensed images, and close pairs too.
    fos, z = np.asarray(table["set"] == "fos"), np.asarray(table["z"])
    names = coordinate_names(np.asarray(table["ra"]), np.asarray(table["dec"]))
    short = np.array([name[:4] + name[9:14] for name in names], dtype="U9")
    short[fos] = [re.search(r"\d{4}[+-]\d{4}", file)[0] for file in table["file"][fos]]
    near = (short[:, None] == short) & (np.abs(z[:, None] - z) < _SAME_REDSHIFT)
    same |= near & (fos[:, None] | fos)

    quasar = np.arange(len(table))
    for first, second in zip(*np.nonzero(np.triu(same, 1)), strict=True):
        low, high = sorted(quasar[[first, second]])
        quasar[quasar == high] = low
    return quasar


def _folds(quasar: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The first rows keep their `known` folds, and their quasars' other spectra follow them."""
    fold = np.unique(quasar, return_inverse=True)[1] % FOLDS
    fold[: known.size] = known
    fold[known.size :] = fold[quasar[known.size :]]
    return fold


def _trainable(table: Table) -> np.ndarray:
    """No spectrum of a quasar that any label calls absorbed, doubtful or a blazar.

    Reddened ones are left out too, since so many have weak troughs that they lower the mean.
    """
    unfit = np.array([bool(_UNFIT_LABELS.search(each)) for each in table["published"]])
    unfit |= np.isin(table["screen"], UNFIT_FOR_TRAINING) | (table["zwarning"] != 0)
    unfit |= table["name"] == "PG0946+301"
    return ~np.isin(table["quasar"], table["quasar"][unfit])


def _training_copies(spectra: list[balcore.Spectrum], table: Table) -> list[balcore.Spectrum]:
    published = Table.read(DATA / "published_redshifts.csv")
    better = {f"{row['plate']}-{row['mjd']}-{row['fiber']}": float(row["z"]) for row in published}
    copies = [copy.copy(spectrum) for spectrum in spectra]
    for spectrum, row in zip(copies, table, strict=True):
        spectrum.z = better.get(row["name"], spectrum.z)
        if row["set"] == "unusual":
            spectrum.ivar = np.where(_filled(spectrum.flux), 0, spectrum.ivar)
    return copies


def _filled(flux: np.ndarray) -> np.ndarray:
    """Pixels on a straight line of five or more, which is a gap, and beside that or an end."""
    straight = np.abs(np.diff(flux, 2)) < _STRAIGHT * np.abs(flux).mean()
    centres = np.pad(straight[:-2] & straight[1:-1] & straight[2:], 2)
    centres[[0, -1]] = True
    return np.convolve(centres, np.ones(5 + 2 * _SMOOTHING), "same") > 0
