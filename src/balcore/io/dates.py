"""When a spectrum was taken, as a modified Julian date. It is NaN where that is not known."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from balcore.arrays import Floats
from balcore.io.content import Refusal
from balcore.io.fits_file import number
from balcore.io.sheet import Sheet

_NUMBERS, _CALENDAR = ("mjd", "mjdobs", "jd"), ("dateobs", "date")
KNOWN = frozenset(_NUMBERS + _CALENDAR)
_START = datetime(1858, 11, 17, tzinfo=UTC)
_JULIAN = 2_400_000.5  # the Julian date of that
_PLAUSIBLE = (15_000, 100_000)  # from the year 1900


def date_in_headers(hdus: Any) -> float:
    headers = [hdu.header for hdu in hdus[:2]]
    dates = [number(each, key) for key in ("MJD-OBS", "EXPSTART", "MJD") for each in headers]
    dates += [_from_calendar(each["DATE-OBS"]) for each in headers if "DATE-OBS" in each]
    return next((date for date in dates if _PLAUSIBLE[0] < date < _PLAUSIBLE[1]), np.nan)


def dates_in(sheet: Sheet) -> Floats | None:
    """A table's, if it has any. Only `variability` needs them, so a bad one is no error."""
    with suppress(Refusal):
        if (i := sheet.find(*_NUMBERS)) is not None and np.ndim(sheet.column(i)[:1]) == 1:
            numeric = np.array([cell[:1].isdigit() for cell in sheet.text(i)])
            days = sheet.floats_in(i, numeric)
            return np.where(days > _JULIAN, days - _JULIAN, days)
        if (i := sheet.find(*_CALENDAR)) is not None:
            return np.array([*map(_from_calendar, sheet.text(i))])
    return None


def _from_calendar(text: Any) -> float:
    """Of ISO 8601, such as 2010-05-03 or 2010-05-03T06:30."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(str(text).strip())
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - _START) / timedelta(days=1)
    return np.nan
