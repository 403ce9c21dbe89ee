"""The options of reading: units, columns and frames that a file does not state."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict, get_args

from balcore.errors import UsageError
from balcore.io.text.units import angstroms_in, is_density
from balcore.spectra.dereddening import MAX_EBV

Noise = Literal["error", "variance", "ivar", "none"]
NOISE_KINDS = get_args(Noise)


class ReadingArguments(TypedDict, total=False):
    """The keyword arguments of every function that takes files. `read` describes them."""

    ebv: float | str | None
    air: bool | None
    rest_frame: bool
    columns: Sequence[str | int] | None
    noise: Noise | None
    wavelength_unit: str | None
    flux_unit: str | None
    z_column: str | None
    name_column: str | None
    listed_only: bool


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    ebv: float | str | None = None
    air: bool | None = None
    rest_frame: bool = False
    columns: Sequence[str | int] | None = None
    noise: Noise | None = None
    wavelength_unit: str | None = None
    flux_unit: str | None = None
    z_column: str | None = None
    name_column: str | None = None
    listed_only: bool = False
    keep: Sequence[str] = ()  # the redshift table's columns to carry into the catalogue
    join: bool = False  # the spectra of each quasar are made one

    def __post_init__(self) -> None:
        object.__setattr__(self, "keep", _titles(self.keep))
        if self.noise is not None and self.noise not in NOISE_KINDS:
            raise UsageError(f"noise must be one of {', '.join(NOISE_KINDS)}, not {self.noise!r}")
        if self.columns is not None and (
            isinstance(self.columns, str) or len(self.columns) not in (2, 3)
        ):
            raise UsageError("columns must name the wavelength, the flux and, if any, the noise")
        if self.ebv is not None and not isinstance(self.ebv, str) and not 0 <= self.ebv <= MAX_EBV:
            raise UsageError(f"E(B-V) must be from 0 to {MAX_EBV:g}, not {self.ebv}")
        length = self.wavelength_unit
        if length is not None and length != "log10" and angstroms_in(length) is None:
            raise UsageError(
                f"the wavelength unit {length!r} is none of angstrom, nm, um, m and log10"
            )
        if self.flux_unit not in (None, "relative") and not is_density(self.flux_unit):
            raise UsageError(
                f"the flux unit {self.flux_unit!r} is not understood; write it like "
                "'1e-16 erg/s/cm2/A' or 'mJy', or as 'relative'"
            )

    def or_columns(self, columns: Sequence[str], noise: Noise) -> "ReadOptions":
        """With a format's own columns, unless the user chose others."""
        return self if self.columns else replace(self, columns=columns, noise=noise)


def _titles(keep: object) -> tuple[str, ...]:
    """One string is taken as on the command line."""
    listed = keep.split(",") if isinstance(keep, str) else () if keep is None else keep
    titles: list[Any] = list(listed) if isinstance(listed, Iterable) else [listed]
    if not all(isinstance(title, str) for title in titles):
        raise UsageError(f"keep must be a list of the redshift table's columns, not {keep!r}")
    return tuple(filter(None, map(str.strip, titles)))
