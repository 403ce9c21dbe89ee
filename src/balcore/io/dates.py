"""When a spectrum was taken, as a modified Julian date. It is NaN where that is not known."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from balcore.arrays import Floats
from balcore.io.fits_file import number

_START = datetime(1858, 11, 17, tzinfo=UTC)
_JULIAN = 2_400_000.5  # the Julian date of that
_PLAUSIBLE = (15_000, 100_000)  # from the year 1900


def date_in_headers(hdus: Any) -> float:
    headers = [hdu.header for hdu in hdus[:2]]
    days = [number(each, key) for key in ("MJD-OBS", "EXPSTART", "MJD") for each in headers]
    dates = [*from_days(np.array(days)), *(from_calendar(h.get("DATE-OBS")) for h in headers)]
    return next((float(date) for date in dates if date > 0), np.nan)


def from_days(days: Floats) -> Floats:
    """Of Julian dates, whether modified or not."""
    days = np.where(days > _JULIAN, days - _JULIAN, days)
    return np.where((days > _PLAUSIBLE[0]) & (days < _PLAUSIBLE[1]), days, np.nan)


def from_calendar(text: Any) -> float:
    """Of ISO 8601, such as 2010-05-03 or 2010-05-03T06:30."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(str(text).strip())
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - _START) / timedelta(days=1)
    return np.nan
