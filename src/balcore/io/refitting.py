"""--refit-redshift: which spectra can do without a redshift, and which cannot."""

from collections.abc import Sequence

import numpy as np

from balcore.io.joined_rows import UNLISTED
from balcore.spectra.failure import Failure
from balcore.spectra.notes import add_note
from balcore.spectra.spectrum import Spectrum, cut_to

# In place of a failure's message, which names lines of a table and so differs for each spectrum.
_NOTES = {
    "no_redshift": "it has no row in the table, but is measured, as --refit-redshift needs none",
    "ambiguous_redshift": "its redshifts disagree, so it is measured as though it had none",
}
LACK_OF_REDSHIFT = tuple(_NOTES)
LEFT_AT_REST = "LEFT_AT_REST"  # in the meta of a rest-frame spectrum that was read with no redshift
NO_FRAME = Failure(
    "no_redshift",
    "it is in the rest frame, so its redshift cannot be fitted; "
    "give the one that it was shifted by, with --z or --redshifts",
)


def lacks_frame(spectrum: Spectrum) -> bool:
    """Whether it is in the rest frame with no z. A fit would give 0, and a wrong luminosity."""
    return LEFT_AT_REST in spectrum.meta and not spectrum.z > -1


def without_pixels(spectrum: Spectrum) -> Spectrum:
    """A copy with only its identity, so that nothing is fitted."""
    return cut_to(spectrum, np.zeros(spectrum.flux.size, dtype=bool))


def excuse_redshifts(spectra: Sequence[Spectrum], failures: dict[int, Failure]) -> None:
    """In place. A spectrum that failed only for want of a redshift no longer does."""
    for i, failure in list(failures.items()):
        spectrum = spectra[i]
        if failure.status in _NOTES and spectrum.flux.size and not lacks_frame(spectrum):
            del failures[i]
            spectrum.meta |= {UNLISTED: True, "WHY_NO_Z": failure.message}
            add_note(spectrum.meta, _NOTES[failure.status])
