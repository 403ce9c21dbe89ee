"""Numbers as people and spreadsheets write them."""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from balcore.arrays import Floats, Integers
from balcore.io.content import Refusal, excerpt

MISSING = {"", "-", "--", "---", "?", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "indef"}
MISSING |= {"\N{EN DASH}", "\N{EM DASH}", "...", ".", "\\n"}

_TIDY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{ZERO WIDTH SPACE}": None})
_TIDY |= str.maketrans({"\N{FULLWIDTH FULL STOP}": ".", "\N{FULLWIDTH HYPHEN-MINUS}": "-"})
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|[-+]?(inf|infinity|nan)")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (",.", ".,")
}
_EXACT_IN_A_FLOAT = 10**15


def _tidy(cell: str) -> str:
    """Also undoes the two ways to keep a spreadsheet's hands off a number: '123 and ="123"."""
    cell = cell.strip().translate(_TIDY).lstrip("'=").strip('"').lower()
    return re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", _SPACED_THOUSANDS.sub("", cell))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_tidy(cell)))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_word(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that some number uses where it cannot be grouping thousands, if any does."""
    for cell in map(_tidy, cells):
        if _NUMBER.fullmatch(cell):
            marks = [mark for mark in ",." if mark in cell and not _GROUPED[mark].fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def to_floats(cells: Sequence[str], table_mark: str | None, where: Callable[[int], str]) -> Floats:
    """`table_mark` settles a column such as 1,234 that cannot speak for itself."""
    if table_mark != ",":
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            pass
    mark = decimal_mark(cells) or table_mark or ("," if any("," in c for c in cells) else ".")
    grouping = "." if mark == "," else ","
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if is_missing(cell):
            continue
        text = _tidy(cell)
        if _GROUPED[grouping].fullmatch(text):
            text = text.replace(grouping, "")
        try:
            values[row] = float(text.replace(",", "."))
        except ValueError:
            raise Refusal(f"{where(row)}: {excerpt(cell)!r} is not a number") from None
    return values


def to_integers(
    cells: Sequence[str], table_mark: str | None, where: Callable[[int], str]
) -> Integers:
    """Exactly, with -1 for a missing value."""
    try:
        return np.array(cells, dtype=np.int64)
    except (ValueError, OverflowError):
        pass
    # 266.000 is a whole number with decimals, unless its column has cells that lack them.
    have_decimals = all(_tidy(cell).endswith(".000") or is_missing(cell) for cell in cells)
    mark = table_mark or ("." if have_decimals else None)
    values = np.full(len(cells), -1, dtype=np.int64)
    for row, cell in enumerate(cells):
        if is_missing(cell):
            continue
        text = _tidy(cell)
        if re.fullmatch(r"-?\d{1,99}", text) and abs(int(text)) < 1 << 63:
            values[row] = int(text)
        elif grouped := re.fullmatch(r"(-?[1-9]\d{0,2}(?:[.,]\d{3}){1,5})(?:[.,]0{1,2})?", text):
            whole = re.sub(rf"^(\d+)\{mark}000$", r"\1", grouped[1]) if mark else grouped[1]
            values[row] = int(re.sub("[.,]", "", whole))
        else:
            values[row] = _by_way_of_a_float(cell, where(row))
    return values


def _by_way_of_a_float(cell: str, place: str) -> int:
    return int(whole_numbers(to_floats([cell], None, lambda _: place), lambda _: place)[0])


def whole_numbers(values: Floats, where: Callable[[int], str]) -> Integers:
    values = np.nan_to_num(values, nan=-1)
    inexact = (values != np.round(values)) | (np.abs(values) >= _EXACT_IN_A_FLOAT)
    if inexact.any():
        row = int(inexact.argmax())
        raise Refusal(
            f"{where(row)}: {values[row]:g} is not an exact whole number. A long identifier "
            "loses digits in a float or a spreadsheet; keep it as an integer or as text"
        )
    return values.astype(np.int64)


def sexagesimal_degrees(text: str, unit: str) -> float:
    """A ValueError unless the text is such an angle. `unit` is that of its first number."""
    if not re.fullmatch(r"[-+]?\d{1,3}[:hd ]\d{1,2}[:m ][\d.]{1,30}s?", text.strip()):
        raise ValueError(f"{excerpt(text)!r} is not sexagesimal")
    from astropy.coordinates import Angle

    warnings.filterwarnings("ignore", message=".*was found +to be '(24|60)")  # as rounding leaves
    return float(Angle(text, unit=unit).value) * (15 if unit == "hourangle" else 1)  # exactly
