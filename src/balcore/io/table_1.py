"""The catalogue as Table 1 of Allen et al. 2011."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from balcore.arrays import Columns
from balcore.catalogue.layout import catalogue_layout
from balcore.columns import COUNT, FLAG, ID, PRECISE, REAL, Column

# Table 1's headings. The catalogue's name for each differs only in case and _, or is in _NAMES.
_TABLE_1 = (
    *("SDSS_name", "RA", "Dec", "MJD", "Plate", "Fiber", "z", "i", "SN1700", "log_F1700"),
    *("log_L1700", "HIZ", "LOWZ", "Primary", "GenComp", "N_comp", "RedComp", "chi2_nu", "N_pix"),
    *("Slope", "SlCor", "DipMask", "ManMask"),
)
_TABLE_1_BY_ION = (
    *("BI", "depth", "v_min", "v_max", "v_cov_min", "v_cov_max", "N_BR", "N_BT", "N_SR", "N_ST"),
    *("Inc", "CBP", "CPF", "BBP"),
)
_NAMES = {"SDSS_name": "NAME", "i": "IMAG", "chi2_nu": "CHI2"}
_ION_HEADINGS = ("SiIV", "CIV", "AlIII", "MgII")


def table_1(rows: Columns) -> Iterator[tuple[Column, Any]]:
    """As in the paper, what was not measured is 0."""
    declared = {column.name.replace("_", ""): column for column in catalogue_layout()}
    names = {heading: _NAMES.get(heading, heading) for heading in _TABLE_1}
    names |= {f"{ion}_{each}": each + ion for ion in _ION_HEADINGS for each in _TABLE_1_BY_ION}
    for heading, name in names.items():
        column = declared[name.replace("_", "").upper()]
        values = rows[column.name]
        if column.kind in (REAL, PRECISE):
            values = np.nan_to_num(values)
        elif column.kind in (COUNT, ID):
            values = np.maximum(values, 0)
        kind = COUNT if column.kind == FLAG else column.kind
        yield Column(heading, kind, column.description, column.unit), values
