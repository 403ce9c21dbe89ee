"""The columns of a FITS table, with their nulls masked."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from balcore.io.content import MIB, Refusal

_BLOCK_BYTES = 4 * MIB


def hdu_column(hdu: Any, i: int) -> Any:
    """Through astropy, which maps or reads the whole table."""
    values, column = np.asarray(hdu.data.field(i)), hdu.columns[i]
    if column.ascii and values.dtype.kind in "iuf" and hdu.fileinfo():  # astropy gives 0 for these
        stored = np.strings.strip(np.asarray(hdu.data)[hdu.data.dtype.names[i]])
        return np.ma.masked_where(np.isin(stored, [b"", str(column.null).strip().encode()]), values)
    if values.dtype.kind != "O" or not isinstance(column.null, int):
        return _masked(values, column)
    arrays = np.empty(len(values), dtype=object)  # of variable length, which cannot carry masks
    for row, each in enumerate(values):
        arrays[row] = np.where(each == column.null, np.nan, each)
    return arrays


def _masked(values: Any, column: Any) -> Any:
    """TNULL is the stored integer, before TSCAL and TZERO."""
    if not isinstance(null := column.null, int):
        return values
    scale, zero = column.bscale or 1, column.bzero or 0
    if values.dtype.kind == "f":
        nulls = values == float(null) * scale + zero
    else:
        nulls = values == null + int(zero)
        if values.dtype.kind == "u":
            nulls |= values == null  # astropy writes the unsigned value
    return np.ma.masked_array(values, nulls if nulls.any() else np.ma.nomask)


class FileColumns:
    """Copies columns out of a binary table, a block of rows at a time.

    Each column has a piece in every page of the file, so astropy's memory map of one would make
    the whole table resident. The `likely` columns are copied in one pass, and any other as asked.
    """

    def __init__(self, hdu: Any, file: BinaryIO, likely: Sequence[int]) -> None:
        self._hdu, self._file = hdu, file
        self._row = hdu.columns.dtype.newbyteorder(">")
        small = [i for i in likely if self._is_plain(i) and not self._row[i].shape]
        self._held = self._read(small) if small else {}

    def column(self, i: int) -> Any:
        if i in self._held:
            return self._held[i]
        if not self._is_plain(i):
            return hdu_column(self._hdu, i)
        values = self._read([i])[i]
        if values.ndim == 1:  # a column of arrays is too large to keep
            self._held[i] = values
        return values

    def _is_plain(self, i: int) -> bool:
        """Not text that stands for numbers, nor bits, nor arrays of variable length."""
        column, header = self._hdu.columns[i], self._hdu.header
        is_binary = header["XTENSION"] == "BINTABLE" and header["NAXIS1"] == self._row.itemsize
        return bool(is_binary and column.format.format in "ALBIJKED")

    def _read(self, wanted: Sequence[int]) -> dict[int, Any]:
        rows, size = self._hdu.header["NAXIS2"], self._row.itemsize
        stored = {i: np.empty(rows, self._row[i].newbyteorder("=")) for i in wanted}
        step = _BLOCK_BYTES // max(size, 1) + 1
        self._file.seek(self._hdu.fileinfo()["datLoc"])
        for start in range(0, rows, step):
            count = min(step, rows - start)
            if len(block := self._file.read(count * size)) < count * size:
                raise Refusal("was cut short while it was being read")
            table = np.frombuffer(block, self._row)
            for i, values in stored.items():
                values[start : start + count] = table[self._row.names[i]]
        return {i: _physical(values, self._hdu.columns[i]) for i, values in stored.items()}


def _physical(stored: Any, column: Any) -> Any:
    scale, zero = column.bscale or 1, column.bzero or 0
    if column.format.format == "L":
        return np.ma.masked_array(stored == ord("T"), stored == 0)
    if stored.dtype.kind == "S" or (scale, zero) == (1, 0):
        return _masked(stored, column)
    if stored.dtype.kind == "i" and (scale, zero) == (1, 1 << 8 * stored.itemsize - 1):  # unsigned
        return _masked(stored.view(f"u{stored.itemsize}") ^ int(zero), column)
    return _masked(stored.astype(np.float64) * scale + zero, column)
