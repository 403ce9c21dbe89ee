"""Whether each spectrum was measured, and if not, why."""

from collections.abc import Mapping, Sequence

import numpy as np

from balcore.absorption.normalisation import Normalised
from balcore.absorption.troughs import Troughs
from balcore.arrays import Columns
from balcore.columns import TEXT, Column
from balcore.errors import printable, shortened
from balcore.spectra.dereddening import MAX_EBV
from balcore.spectra.failure import Failure, failure_in, lack_of_pixels
from balcore.spectra.spectrum import Spectrum

COLUMNS = (
    Column("STATUS", TEXT, "ok, or why the spectrum was not measured"),
    Column("MESSAGE", TEXT, "the cause, in a sentence"),
)
OK = "ok"
MEANINGS = {
    OK: "at least one index was measured",
    "unreadable": "the file is missing, damaged, ambiguous, or holds no spectrum",
    "no_target": "a DESI fibre on the sky, or on nothing",
    "no_data": "no pixel is good",
    "no_redshift": "there is none, or no row of the table matches",
    "ambiguous_redshift": "rows of the table disagree",
    "bad_ebv": "E(B-V) is missing, negative or absurd",
    "out_of_range": "the components have no bin for the redshift",
    "no_signal": "the flux is not significantly above zero",
    "no_fit": "the fit of the continuum diverged",
    "no_coverage": "the good pixels cover no ion's range",
}


def status_of(
    spectra: Sequence[Spectrum],
    normalised: Normalised,
    found: Sequence[Troughs],
    failures: Mapping[int, Failure],
    refitted: bool,
) -> Columns:
    """`refitted` says that a fit of each redshift has been tried."""
    measured = np.isfinite([troughs.columns[troughs.name] for troughs in found]).any(axis=0)
    codes, messages = [OK] * len(spectra), [""] * len(spectra)
    for i in np.flatnonzero(~measured).tolist():
        failure = failures.get(i) or failure_in(spectra[i])
        failure = failure or _cause(spectra[i], normalised, i, refitted)
        codes[i], messages[i] = failure.status, _naming(spectra[i], failure.message)
    return {"STATUS": np.array(codes, dtype=str), "MESSAGE": np.array(messages, dtype=str)}


def _naming(spectrum: Spectrum, message: str) -> str:
    """The message, starting with the file. If it does so already, that may have been shortened."""
    file = printable(str(spectrum.meta.get("FILE", "")))
    start = message.partition("...")[0]
    is_named = message.startswith(file) or (start and file.startswith(start))
    return message if is_named else shortened(f"{file}: {message}")


def _cause(spectrum: Spectrum, normalised: Normalised, i: int, refitted: bool) -> Failure:
    """The first that applies, in the order of the method."""
    batch, z = normalised.batch, spectrum.z
    uncovered = lack_of_pixels(batch, i, "cover no ion's range")
    if uncovered.status == "no_data":
        return uncovered
    if np.isnan(batch.z[i]):
        cause = "there is no redshift" if np.isnan(z) else f"{z:g} is no usable redshift"
        if "WHY_NO_Z" in spectrum.meta and np.isnan(z):
            cause += f", as {spectrum.meta['WHY_NO_Z']}"
        remedy = "give one with --z or --redshifts"
        if refitted:
            return Failure("no_redshift", f"{cause}, and none could be fitted; {remedy}")
        return Failure("no_redshift", f"{cause}; {remedy}, or fit one with --refit-redshift")
    if np.isnan(batch.ebv[i]):
        return Failure("bad_ebv", f"E(B-V) is {spectrum.ebv:g}, and must be from 0 to {MAX_EBV:g}")
    return normalised.continua.failures.get(i, uncovered)
