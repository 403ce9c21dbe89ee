"""DESI `coadd` and `spectra` files. Arms, and exposures of one target, are joined by weight."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from balcore import _kernels
from balcore.arrays import Booleans, Floats, Integers
from balcore.errors import ReadError
from balcore.io import companions
from balcore.io.content import Refusal
from balcore.io.fits_file import Image, image_rows, integers, table_columns
from balcore.io.readers.sdss_plate import Chooser
from balcore.spectra.failure import Failure
from balcore.spectra.spectrum import Spectrum

# The fibre status bits that desispec treats as fatal, for all arms and for one.
_FATAL = sum(1 << bit for bit in (2, 8, 9, 11, 16, 17, 18, 19, 21))
_FATAL_IN_ARM = {"B": 1 << 22, "R": 1 << 23, "Z": 1 << 24}
_UNASSIGNED = 1
# QuasarNET's confidence in each line, and what desispec's validredshifts.py asks of the best.
_CONFIDENCES = ("C_LYA", "C_CIV", "C_CIII", "C_MGII", "C_HBETA", "C_HALPHA")
_CONFIDENT, _REFITTED = 0.99, "IS_QSO_QN_NEW_RR"
_BLOCK = 8  # targets that are joined at a time, and share 1 MB of memory
_SAME_WAVELENGTH = 3  # decimals of an Å


def is_desi(hdus: Any) -> bool:
    return "FIBERMAP" in hdus and (bool(_arms(hdus)) or _ends_before_arms(hdus))


def _ends_before_arms(hdus: Any) -> bool:
    return all(hdu.name in ("FIBERMAP", "EXP_FIBERMAP", "SCORES") for hdu in hdus[1:])


def _check_is_whole(hdus: Any) -> None:
    """A file that was cut between two HDUs is still good FITS.

    So one may lack an arm, as when a camera failed, only if something follows its last arm.
    """
    arms, (last, _, _) = _arms(hdus), hdus[-1].name.partition("_")
    if arms and last not in arms:
        return
    missing = [f"arm {arm}" for arm in "BRZ" if arm not in "".join(arms)]
    parts = (hdu.name.partition("_")[2] for hdu in hdus if hdu.name.partition("_")[0] in arms)
    missing += [f"{last}_{part}" for part in parts if f"{last}_{part}" not in hdus]
    if missing:
        raise Refusal(
            f"is cut off: it ends at {hdus[-1].name}, with no {missing[0]}; fetch it again"
        )


def read_desi(hdus: Any, path: str, choose: Chooser) -> Iterator[Spectrum | Failure]:
    _check_is_whole(hdus)
    names = table_columns(hdus["FIBERMAP"])
    if "TARGETID" not in names:
        raise Refusal("has no TARGETID in its FIBERMAP")
    count = len(hdus["FIBERMAP"].data)

    def column(*choices: str, missing: Any) -> list[Any]:
        found = [names[choice] for choice in choices if choice in names]
        return list(hdus["FIBERMAP"].data[found[0]].tolist() if found else [missing] * count)

    rows_of: dict[int, list[int]] = {}
    for row, target in enumerate(column("TARGETID", missing=None)):
        rows_of.setdefault(target, []).append(row)
    ra, dec = column("TARGET_RA", missing=np.nan), column("TARGET_DEC", missing=np.nan)
    kind = column("OBJTYPE", missing="TGT")
    status = np.array(column("COADD_FIBERSTATUS", "FIBERSTATUS", missing=0), dtype=np.int64)
    header = hdus[0].header
    shared: dict[str, Any] = {key: header[key] for key in ("SURVEY", "PROGRAM") if key in header}
    shared |= integers(header, TILEID="TILEID")
    metas = [
        {**shared, "TARGETID": target, "RA": ra[rows[0]], "DEC": dec[rows[0]]}
        for target, rows in rows_of.items()
    ]

    chosen = choose(metas).tolist()
    if not chosen:
        return
    redshifts, why = _redshifts(path, "REDSHIFTS" in hdus)
    arms, dates = _Arms(hdus, count), _dates(hdus)
    failed = (status & _FATAL != 0).tolist()
    joined = arms.joined([rows_of[metas[i]["TARGETID"]] for i in chosen], status)
    for meta, (flux, ivar) in zip((metas[i] for i in chosen), joined, strict=True):
        rows = rows_of[meta["TARGETID"]]
        objtype = kind[rows[0]].strip()
        # DESI's mocks leave it blank. So do real files, for a fibre that was not assigned.
        is_mock = not objtype and meta["TARGETID"] >= 0 and not status[rows[0]] & _UNASSIGNED
        if objtype != "TGT" and not is_mock:
            yield Failure("no_target", f"the fibre had no target (OBJTYPE {objtype!r})", meta)
        elif all(failed[row] for row in rows):
            yield Failure("no_data", f"the fibre failed (status {status[rows[0]]})", meta)
        else:
            z = redshifts.get(meta["TARGETID"], np.nan)
            meta |= {"DATE_OBS": dates[meta["TARGETID"]]} if meta["TARGETID"] in dates else {}
            yield Spectrum(arms.wavelength, flux, ivar, z, meta=meta | {"WHY_NO_Z": why})


def _dates(hdus: Any) -> dict[int, float]:
    """The mean over each target's exposures."""
    for name, title in (("EXP_FIBERMAP", "MJD"), ("FIBERMAP", "MJD"), ("FIBERMAP", "MEAN_MJD")):
        if name in hdus and (names := table_columns(hdus[name])).keys() >= {"TARGETID", title}:
            targets, target = np.unique(hdus[name].data[names["TARGETID"]], return_inverse=True)
            means = np.bincount(target, hdus[name].data[names[title]]) / np.bincount(target)
            return dict(zip(targets.tolist(), means.tolist(), strict=True))
    return {}


def _redshifts(path: str, has_its_own: bool) -> tuple[dict[int, float], str]:
    """Redrock's, or its second try where QuasarNET was sure that the first was wrong."""
    redrock = companions.beside_coadd(path, "redrock", "zbest") or (path if has_its_own else None)
    redshifts, why = companions.redshifts_by("TARGETID", redrock, "redrock")
    if not redshifts or (revised := companions.beside_coadd(path, "qso_qn")) is None:
        return redshifts, why
    try:
        table = companions.columns_in(revised, ("TARGETID", "Z_NEW", _REFITTED), _CONFIDENCES)
    except ReadError as error:
        return {}, companions.why_no_redshift(error)
    confidences = [table[name] > _CONFIDENT for name in _CONFIDENCES if name in table]
    used = table[_REFITTED].astype(bool) & (np.any(confidences, axis=0) if confidences else True)
    new = zip(table["TARGETID"][used].tolist(), table["Z_NEW"][used].tolist(), strict=True)
    return redshifts | dict(new), why


def _arms(hdus: Any) -> list[str]:
    return [
        hdu.name.removesuffix("_WAVELENGTH") for hdu in hdus if hdu.name.endswith("_WAVELENGTH")
    ]


class _Arm(NamedTuple):
    """As in cpp/io/arms.hpp."""

    places: Integers
    flux: Floats
    ivar: Floats
    masked: Booleans


class _Arms:
    def __init__(self, hdus: Any, count: int) -> None:
        grids = {arm: image_rows(hdus[f"{arm}_WAVELENGTH"]) for arm in _arms(hdus)}
        grids = {arm: grid.round(_SAME_WAVELENGTH) for arm, grid in grids.items()}
        self.wavelength = np.unique(np.concatenate(list(grids.values())))
        self._places = {arm: np.searchsorted(self.wavelength, grid) for arm, grid in grids.items()}
        self._images: dict[tuple[str, str], Image] = {}
        for arm, grid in grids.items():
            for part in ("FLUX", "IVAR", "MASK"):
                name = f"{arm}_{part}"
                if name in hdus and hdus[name].shape == (count, grid.size):
                    self._images[arm, part] = Image(hdus[name])
                elif name in hdus or part != "MASK":
                    raise Refusal(f"has no {name} of {count} rows and {grid.size} pixels")

    def joined(self, targets: list[list[int]], status: Integers) -> Iterator[tuple[Floats, Floats]]:
        """The flux and ivar of each target, given its rows."""
        for start in range(0, len(targets), _BLOCK):
            block = targets[start : start + _BLOCK]
            rows = np.array([row for target in block for row in target])
            target_of = np.array([n for n, target in enumerate(block) for _ in target])
            arms = [self._arm(arm, rows, status[rows]) for arm in self._places]
            flux, ivar = _kernels.join_arms(arms, target_of, len(block), self.wavelength.size)
            yield from zip(flux, ivar, strict=True)

    def _arm(self, arm: str, rows: Integers, status: Integers) -> _Arm:
        flux, ivar = (self._images[arm, part].rows(rows) for part in ("FLUX", "IVAR"))
        mask = self._images.get((arm, "MASK"))
        masked = mask.is_set(rows) if mask else np.zeros(flux.shape, dtype=bool)
        masked[status & (_FATAL | _FATAL_IN_ARM.get(arm, 0)) != 0] = True
        return _Arm(self._places[arm], flux, ivar, masked)
