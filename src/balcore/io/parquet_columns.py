"""The columns of a Parquet file, each read when it is asked for.

astropy's reader needs pandas, fails on a missing name, and rounds a column of long identifiers to
floats if one is missing. So pyarrow reads the values, and astropy only the units that it wrote.
"""

from typing import Any

import numpy as np

from balcore.io.content import Content, Refusal

_BATCH_ROWS = 20_000
_MASK = ".mask"  # astropy writes a masked column as two


class ParquetColumns:
    def __init__(self, content: Content) -> None:
        try:
            from pyarrow import parquet
        except ModuleNotFoundError:
            raise Refusal(
                "is Parquet, which needs pyarrow: pip install 'balcore[parquet]'"
            ) from None
        from astropy.table.meta import get_header_from_yaml

        with content.open() as file:
            schema = parquet.read_schema(file)
        self._content, self._names = content, schema.names
        masks = {name + _MASK for name in schema.names}
        self.titles: list[str] = [name for name in schema.names if name not in masks]
        yaml = (schema.metadata or {}).get(b"table_meta_yaml")
        header = get_header_from_yaml(yaml.decode().split("\n")) if yaml else {}
        units = {each["name"]: each.get("unit", "") for each in header.get("datatype", [])}
        self.units = [str(units.get(title, "")) for title in self.titles]
        self.meta = {str(key).upper(): value for key, value in header.get("meta", {}).items()}

    def column(self, i: int) -> Any:
        values = self._read(self.titles[i])
        if (mask := self.titles[i] + _MASK) in self._names:
            return np.ma.masked_where(self._read(mask), values, copy=False)
        return values

    def _read(self, name: str) -> Any:
        """In batches, so that there is never a second copy of the whole."""
        from pyarrow.parquet import ParquetFile

        with self._content.open() as file:
            table, start = ParquetFile(file), 0
            values, nulls = np.empty(0), np.zeros(0, bool)
            for batch in table.iter_batches(_BATCH_ROWS, columns=[name], use_threads=False):
                part, missing = _to_numpy(batch[name])
                if start == 0:
                    shape = (table.metadata.num_rows, *part.shape[1:])
                    values, nulls = np.empty(shape, part.dtype), np.zeros(shape, bool)
                if part.shape[1:] != values.shape[1:]:
                    raise Refusal(f"has arrays of different lengths in its column {name}")
                values[start : start + len(part)] = part
                nulls[start : start + len(part)][missing] = True
                start += len(part)
        return np.ma.masked_array(values, nulls if nulls.any() else np.ma.nomask)


def _to_numpy(array: Any) -> tuple[Any, Any]:
    """The values, and which are null. Lists are rows of a 2-D array, if they have one length."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if hasattr(array, "value_lengths") and len(array.value_lengths().unique()) == 1:
        values, nulls = _to_numpy(array.flatten())
        return values.reshape(len(array), -1), nulls.reshape(len(array), -1)
    nulls = array.is_null().to_numpy(zero_copy_only=False)
    if pa.types.is_integer(array.type):
        array = array.fill_null(0)  # or they would become floats
    return array.to_numpy(zero_copy_only=False), nulls
