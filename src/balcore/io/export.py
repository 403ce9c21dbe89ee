"""The catalogue in the layouts that other tools read."""

from balcore.arguments import PathLike
from balcore.columns import to_records
from balcore.io import storage, table_writer
from balcore.io.catalogue_file import StoredCatalogue
from balcore.io.forest_table import forest_table, identifier_for
from balcore.io.table_1 import table_1

FORMATS = ("picca", "qsonic", "allen2011")
FORMAT_VERSION = 1


def export(catalogue: StoredCatalogue, kind: str, path: PathLike, overwrite: bool) -> int:
    """Returns the number of rows written."""
    if kind == "allen2011":
        table_writer.format_of(path)
        name, columns = "ALLEN2011", list(table_1(catalogue.rows))
    else:
        table_writer.format_of(path, ["fits"])
        key = identifier_for(catalogue, kind)
        name = "BALCAT" if key == "THING_ID" else "ZCATALOG"
        columns = list(forest_table(catalogue, key))
    layout = tuple(column for column, _ in columns)
    records = to_records({column.name: values for column, values in columns}, layout)
    made_with = ("RECIPE", "COMPNAME", "COMPSHA", "SMOOTH", "REFITZ")
    header = {key: catalogue.header[key] for key in made_with if key in catalogue.header}
    header |= storage.stamp(f"{kind} export", FORMAT_VERSION)
    table_writer.write(path, [table_writer.whole(name, layout, records)], header, overwrite)
    return len(records)
