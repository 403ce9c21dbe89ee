"""A measurement as a small table in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from balcore.absorption.multiplets import chosen
from balcore.figures.view import View

_INDICES = ("ion", "BI (km/s)", "BI_FIT (km/s)", "P_BAL", "AI (km/s)")
_ABSORBERS = ("absorber", "ion", "velocities (km/s)", "EW (Å)", "depth", "log N", "flags")


def as_html(view: View) -> str:
    """The indices of the ions that were measured, and the absorbers that were detected."""
    row = view.row
    heading = ", ".join(filter(None, (str(row["NAME"]), view.redshift(), view.outcome())))
    measured = [ion.name for ion in view.ions if np.isfinite(row[f"BI_{ion.name}"])]
    detected = view.absorbers[view.absorbers["DETECTED"]]
    return (
        f"<div><p><b>{escape(heading)}</b><br>{escape(view.notes())}</p>"
        + _table(_INDICES, [_indices(view, name) for name in measured])
        + _table(_ABSORBERS, [_absorber(view, each) for each in detected])
        + "</div>"
    )


def _indices(view: View, ion: str) -> list[str]:
    bi, bi_error, fit, p_bal, ai, ai_error = (
        view.row[f"{name}_{ion}"] for name in ("BI", "ERR_BI", "BI_FIT", "P_BAL", "AI", "ERR_AI")
    )
    label = chosen(ion, view.multiplets).label + " (in part)" * bool(view.row[f"INC_{ion}"])
    with_errors = f"{bi:.0f} ± {bi_error:.0f}", f"{ai:.0f} ± {ai_error:.0f}"
    return [label, with_errors[0], f"{fit:.0f}", f"{p_bal:.2f}", with_errors[1]]


def _absorber(view: View, row: np.void) -> list[str]:
    flags = {"SATURATED": "saturated", "BLENDED": "blended", "INC": "in part"}
    return [
        str(row["ABSORBER"]),
        chosen(str(row["ION"]), view.multiplets).label,
        f"{row['VMAX']:.0f} to {row['VMIN']:.0f}",
        f"{row['EW']:.1f} ± {row['ERR_EW']:.1f}",
        f"{row['DEPTH']:.2f}",
        f"≥ {row['LOG_N']:.2f}" if np.isfinite(row["LOG_N"]) else "",
        ", ".join(words for name, words in flags.items() if row[name]),
    ]


def _table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Iterable[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(row, "td") for row in rows)
    return body and f"<table><thead>{line(titles, 'th')}</thead><tbody>{body}</tbody></table>"
