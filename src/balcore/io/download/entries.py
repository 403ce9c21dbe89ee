"""A quasar that is asked for, and what became of it."""

from dataclasses import dataclass, replace
from math import nan

from balcore.errors import shortened

DOWNLOADED, PRESENT, NOT_FOUND, FAILED = "downloaded", "present", "not_found", "failed"


@dataclass(frozen=True, slots=True)
class Entry:
    """A row of downloads.csv. It has no status until it is settled."""

    name: str = ""
    file: str = ""
    plate: int = -1
    mjd: int = -1
    fiber: int = -1
    targetid: int = -1
    ra: float = nan
    dec: float = nan
    z: float | None = None  # None if the user's table has no redshifts
    status: str = ""
    message: str = ""

    @property
    def is_sdss(self) -> bool:
        return min(self.plate, self.mjd, self.fiber) > 0

    @property
    def is_desi(self) -> bool:
        return self.targetid > 0 and not self.is_sdss

    @property
    def has_position(self) -> bool:
        return 0 <= self.ra <= 360 and abs(self.dec) <= 90

    @property
    def has_redshift(self) -> bool:
        return self.z is not None and self.z > 0

    @property
    def file_name(self) -> str:
        """Of its spectrum, wherever that is; empty if it is not known which that is."""
        if self.is_sdss:
            return f"spec-{self.plate:04d}-{self.mjd}-{self.fiber:04d}.fits"
        return f"desi-{self.targetid}.fits" if self.is_desi else ""

    @property
    def label(self) -> str:
        if self.is_sdss:
            return f"{self.plate}-{self.mjd}-{self.fiber}"
        if self.is_desi:
            return f"TARGETID {self.targetid}"
        return self.name or (f"{self.ra:.5f} {self.dec:+.5f}" if self.has_position else "a row")

    def completed_by(self, other: "Entry") -> "Entry":
        """With the name, position and redshift of another request, where this gives none."""
        place = self if self.has_position else other
        z = other.z if other.has_redshift and not self.has_redshift else self.z
        return replace(self, name=self.name or other.name, ra=place.ra, dec=place.dec, z=z)

    def after(self, outcome: "Outcome") -> "Entry":
        z = outcome.z if self.z is None else self.z
        message = shortened(outcome.message)
        return replace(self, status=outcome.status, message=message, file=outcome.file, z=z)


@dataclass(frozen=True, slots=True)
class Outcome:
    status: str
    message: str = ""
    file: str = ""
    z: float = nan  # the archive's
