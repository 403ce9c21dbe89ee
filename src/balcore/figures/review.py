"""The review page (§4.7, §4.8): one HTML file that holds its own data and script."""

import base64
import json
import logging
from importlib import resources
from typing import Any

import numpy as np

from balcore.absorption.definitions import IONS
from balcore.arrays import Floats, Integers, Records
from balcore.catalogue.overrides import CLASS_NAMES, HIGHEST_Z
from balcore.catalogue.warnings import UNCERTAIN, review_priority
from balcore.errors import ReadError
from balcore.figures.view import ION_NAMES, View
from balcore.io import overrides_table
from balcore.run.revisit import IDENTIFIERS, Revisit

log = logging.getLogger(__name__)

_BROAD = ("BI", "BI_FIT", "BI_EHVO")
_OTHER_LINES = {"Lyα": 1215.67, "C III]": 1908.73, "Hβ": 4862.68}  # Å; to judge a redshift by


def most_in_need(revisit: Revisit, limit: int) -> Integers:
    rows, measured = revisit.rows, np.flatnonzero(revisit.catalogue.rows["STATUS"] == "ok")
    if measured.size == 0:
        raise ReadError(f"{revisit.catalogue.path}: has no measured spectrum to review")
    order = np.lexsort((-review_priority(rows)[measured], rows["REVIEWED"][measured]))
    return measured[order[:limit]]


def review_page(revisit: Revisit, limit: int) -> tuple[str, int]:
    """The page, and the number of spectra on it."""
    spectra, failures = [], []
    for row in most_in_need(revisit, limit).tolist():
        try:
            batch = revisit.read(row)
            view = View(revisit.measure(row, batch), revisit.method, batch.uncut.get(0))
        except ReadError as error:
            failures.append(error)
        else:
            identity = {"row": row, "id": _as_text(revisit.identity(row))}
            spectra.append(identity | _shown(view) | _stored(revisit, row))
    if not spectra:
        hint = ". If the spectra have moved, say where to with --folder"
        raise ReadError(f"{failures[0]}{'' if revisit.from_memory else hint}")
    if failures:
        log.warning("%d spectra are left off the page; the first: %s", len(failures), failures[0])

    data = {
        "catalogue": revisit.catalogue.path,
        "run": revisit.catalogue.header.get("RUNID"),
        "formatVersions": overrides_table.ACTIONS,
        "highestZ": HIGHEST_Z,
        "classes": CLASS_NAMES,
        "identifiers": IDENTIFIERS,
        "lines": {ION_NAMES[ion.name]: ion.wavelength for ion in IONS} | _OTHER_LINES,
        "decisions": _earlier_decisions(revisit),
        "spectra": spectra,
    }
    # With every < escaped, no text from a file can end the script element.
    text = json.dumps(data, allow_nan=False).replace("<", "\\u003c")
    folder = resources.files("balcore.figures")
    page, script = ((folder / name).read_text("utf-8") for name in ("review.html", "review.js"))
    return page.replace("/*SCRIPT*/", script).replace("/*DATA*/", text), len(spectra)


def _as_text(identity: dict[str, Any]) -> dict[str, str]:
    """JavaScript's numbers would round a TARGETID."""
    return {name: str(value) for name, value in identity.items()}


def _shown(view: View) -> dict[str, Any]:
    row, reasons = view.row, view.reasons()
    # The forest codes mask these, so a person must be able to reject them.
    exported = view.masks[view.masks["ION"] == "CIV"]
    broad = view.troughs[np.isin(view.troughs["INDEX"], _BROAD)]
    if any(UNCERTAIN < row[f"P_BAL_{ion.name}"] < 1 - UNCERTAIN for ion in IONS):
        reasons.append("a trough is uncertain")
    return {
        "name": str(row["NAME"]),
        "z": view.z,
        "kind": view.kind(),
        "reasons": reasons,
        "summaries": [view.summary(ion) for ion in IONS if np.isfinite(row[f"BI_{ion.name}"])],
        "troughs": _distinct(np.concatenate([broad, exported])),
        "firstWavelength": float(view.wavelength[0]),
        "smoothing": view.smoothing,
        "flux": _packed(view.flux),
        "continuum": _packed(view.continuum),
        "masked": np.flatnonzero(np.diff(view.masked, prepend=False, append=False)).tolist(),
    }


def _stored(revisit: Revisit, row: int) -> dict[str, Any]:
    """Values from the catalogue, which a fit at its Z would not give again. None if missing."""

    def number(column: str, highest: float = np.inf) -> float | None:
        value = float(revisit.rows[column][row])
        return value if 0 <= value < highest else None

    return {
        "score": round(number("REVIEW_SCORE") or 0, 1),
        "zInput": number("Z_INPUT", HIGHEST_Z),
        "zFit": number("Z_FIT", HIGHEST_Z),
        "zFitError": number("ERR_Z_FIT"),
        "pQuasar": number("P_QUASAR"),
    }


def _packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def _distinct(troughs: Records) -> list[dict[str, Any]]:
    """Where the indices' troughs of one ion overlap, they are one trough to a person."""
    found: list[dict[str, Any]] = []
    for trough in np.sort(troughs, order=["ION", "WAVE_MIN"]):
        ion, blue, red = str(trough["ION"]), float(trough["WAVE_MIN"]), float(trough["WAVE_MAX"])
        if found and found[-1]["ion"] == ion and blue <= found[-1]["red"]:
            found[-1]["red"] = max(red, found[-1]["red"])
        else:
            found.append({"ion": ion, "label": ION_NAMES.get(ion, ion), "blue": blue, "red": red})
    return sorted(found, key=lambda trough: trough["blue"])


def _earlier_decisions(revisit: Revisit) -> list[dict[str, Any]]:
    """Every row of the overrides that made the catalogue, so that the next table loses none."""
    earlier, rows = revisit.overrides, revisit.rows
    if earlier is None:
        return []
    reviewed = np.flatnonzero(revisit.catalogue.rows["REVIEWED"]).tolist()
    keys = (*IDENTIFIERS, "NAME", "RA", "DEC")
    metas = [{key: rows[key][row] for key in keys} for row in reviewed]
    for meta in metas:
        sharing = np.count_nonzero(rows["FILE"][reviewed] == meta["FILE"])
        meta["SHARES_FILE"] = sharing > 1 or meta["ENTRY"] > 0
    matches = earlier.matcher.match(metas)
    rows_of: dict[int, list[int]] = {}
    for row, entries in zip(reviewed, matches, strict=True):
        for entry in entries:
            rows_of.setdefault(entry, []).append(row)
    return [
        {
            "row": row,
            "id": _as_text(earlier.identity(entry) if row is None else revisit.identity(row)),
            "action": str(earlier.action[entry]),
            "ion": str(earlier.ion[entry]),
            "blue": None if np.isnan(earlier.blue[entry]) else earlier.blue[entry],
            "red": None if np.isnan(earlier.red[entry]) else earlier.red[entry],
            "z": None if np.isnan(earlier.z[entry]) else earlier.z[entry],
            "kind": earlier.classes[entry][0],
            "subclass": earlier.classes[entry][1],
        }
        for entry in range(len(earlier.action))
        for row in rows_of.get(entry) or (None,)
    ]
