"""The picture of one spectrum that the arguments of `Measurement.plot` ask for."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from balcore.absorption.multiplets import Multiplet, chosen
from balcore.errors import UsageError
from balcore.figures import style
from balcore.figures.ions import covered, draw_stack
from balcore.figures.spectrum import draw, draw_spectrum
from balcore.figures.view import View


def draw_choice(
    new_figure: Callable[[], Figure],
    view: View,
    ax: Any,
    ion: Any,
    limits: tuple[float, float] | None,
) -> Figure:
    if ax is None and ion is None and limits is None:
        return draw(new_figure(), view)
    ions = [] if ion is None else _ions(view, ion, limits)
    if limits and not ions and min(limits) < 0:
        raise UsageError("with no ion (--stack), xlim is in rest Å, and so cannot be negative")
    count = max(len(ions), 1)
    if ax is None:
        height = 3.0 if count == 1 else 0.8 + 1.15 * count
        panels = style.panels(figure := new_figure(), count, 1, style.PAGE, height, sharex=True)
        figure.suptitle(view.heading(), parse_math=False, fontsize="medium")
    else:
        panels = _panels_in(ax, count)
    if ions:
        draw_stack(panels, view, ions, limits)
    else:
        draw_spectrum(panels[0], view, limits or view.ultraviolet())
    root: Figure = panels[0].figure.figure  # even of a subfigure
    return root


def _ions(view: View, ion: Any, limits: tuple[float, float] | None) -> list[Multiplet]:
    listed = list(ion) if isinstance(ion, Iterable) and not isinstance(ion, str) else [ion]
    if not listed:
        raise UsageError("ion is an empty list; name one, or give 'all'")
    if [str(each).lower() for each in listed] == ["all"]:
        return covered(view, limits)
    return [chosen(each, view.multiplets) for each in listed]


def _panels_in(ax: Any, count: int) -> list[Axes]:
    """One set of axes is divided, if there are several ions."""
    given = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(each, Axes) for each in given):
        raise UsageError("ax must be matplotlib Axes; an ion is given as ion=")
    if len(given) == count:
        return given
    if len(given) != 1:
        raise UsageError(f"there are {len(given)} axes for {count} panel(s)")
    given[0].set_axis_off()
    return [given[0].inset_axes((0, 1 - n / count, 1, 1 / count)) for n in range(1, count + 1)]
