"""Comparisons with the files that a release stored."""

import numpy as np
from astropy.table import Table

from tests.release import golden


def plain(path, **options):
    """As astropy reads it, knowing nothing of balcore."""
    if str(path).endswith(".fits"):
        options = {"hdu": 1, "mask_invalid": False, "character_as_bytes": False} | options
    table = Table.read(path, **options)
    return {
        name: np.ma.filled(column, {"U": "", "f": np.nan}.get(column.dtype.kind, 0))
        for name, column in table.columns.items()
    }


def assert_holds(found, stored, rtol=0):
    """Every stored column, in its order; later releases may add others."""
    assert [name for name in found if name in stored] == list(stored) != []
    for name, values in stored.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(found[name], values, rtol, rtol * 1e-3, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], values, err_msg=name)


def assert_measured_alike(found, stored):
    for name in ("BI_CIV", "P_BAL_CIV", "CHI2", "CPF_CIV", "CBP_SIIV", "MAN_MASK", "REVIEWED"):
        assert np.mean(golden.same(found[name], stored[name])) > 0.95, name
    assert np.sum(stored["BI_CIV"] > 0) > 0
