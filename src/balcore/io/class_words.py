"""The class that a person gives a quasar, as it is typed in a table of overrides."""

import re

from balcore.arrays import Booleans
from balcore.catalogue.overrides import CLASS_NAMES
from balcore.io.content import Refusal, excerpt
from balcore.io.sheet import Sheet
from balcore.io.text.numbers import is_missing


def _reduced(text: str) -> str:
    """So that `Lo-BAL`, `lobal` and `LoBAL QSO` are one word."""
    return re.sub(r"(qso|quasar|q)$", "", re.sub(r"[\W_]", "", text.lower()))


_MEANINGS = {_reduced(name): meaning for name, meaning in CLASS_NAMES.items()}
_MEANINGS |= dict.fromkeys(("nobal", "notbal"), CLASS_NAMES["non-BAL"])
_SUBCLASSES = [subclass for _, subclass in CLASS_NAMES.values() if subclass]


def classes_in(sheet: Sheet, wanted: Booleans) -> list[tuple[str, str]]:
    """Each row's CLASS and SUBCLASS. Beside other actions those columns are the user's own."""
    found = [("", "")] * wanted.size
    columns = [sheet.find(name) if wanted.any() else None for name in ("class", "subclass")]
    kinds, subclasses = ([""] * wanted.size if i is None else sheet.text(i) for i in columns)
    for row in wanted.nonzero()[0].tolist():
        try:
            found[row] = _class_of(kinds[row], subclasses[row])
        except Refusal as cause:
            raise Refusal(f"{sheet.where(row)}: {cause}") from None
    return found


def _class_of(first: str, second: str) -> tuple[str, str]:
    first, second = ("" if is_missing(cell) else cell for cell in (first, second))
    if not first and not second:
        raise Refusal(f"class needs a CLASS, one of {', '.join(CLASS_NAMES)}")
    if first and _reduced(first) not in _MEANINGS:
        raise Refusal(f"the class {excerpt(first)!r} is none of {', '.join(CLASS_NAMES)}")
    if not second:
        return _MEANINGS[_reduced(first)]
    usual, subclass = _MEANINGS.get(_reduced(second), ("", ""))
    if not subclass:
        raise Refusal(f"the subclass {excerpt(second)!r} is none of {', '.join(_SUBCLASSES)}")
    kind, implied = _MEANINGS[_reduced(first)] if first else (usual, subclass)
    # A fast or narrow trough can be in a quasar of any class. The other two say if it is a LoBAL.
    contradicts = subclass == ("no low-ion trough" if kind == "LoBAL" else "FeLoBAL")
    if contradicts or implied not in ("", subclass):
        raise Refusal(f"the class {implied or kind} cannot have the subclass {subclass}")
    return kind, subclass
