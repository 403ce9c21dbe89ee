"""The style of the figures."""

import io
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from balcore.io import storage

# From the colour-blind-safe set of Okabe & Ito. Dashes and markers tell them apart in grey, too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7")
CONTINUUM, TROUGH = "#D55E00", "#56B4E9"
DASHES = ("-", ":", "--", "-.")
MARKERS = ("o", "s", "^", "D", "v")
COLUMN, PAGE = 3.6, 7.4  # inches
LUMINOSITY = r"$\log \lambda L_{1700}$"


def panels(
    figure: Figure, rows: int, columns: int, width: float, height: float, **sharing: bool
) -> list[Axes]:
    """In reading order, with ticks inwards on all sides."""
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    axes: list[Axes] = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)  # type: ignore[call-overload]
    for each in axes:
        each.minorticks_on()
        each.tick_params(which="both", direction="in", top=True, right=True)
    return axes


def corner(axes: Axes, text: str, x: float = 0.96, y: float = 0.06, math: bool = True) -> None:
    align = {"ha": "right" if x > 0.5 else "left", "va": "top" if y > 0.5 else "bottom"}
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    axes.text(
        x, y, text, align, transform=axes.transAxes, fontsize="small", bbox=backing, parse_math=math
    )


def legend(figure: Figure, axes: Axes, columns: int = 3) -> None:
    """Of one panel's series, above all the panels."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)


def luminosity_label(low: float, high: float) -> str:
    name = LUMINOSITY
    if low == -float("inf"):
        return f"{name} < {high:g}"
    return f"{name} ≥ {low:g}" if high == float("inf") else f"{low:g} ≤ {name} < {high:g}"


def fix_layout(figure: Figure) -> None:
    """Lay it out once and for all. With a layout engine, even "none", each save draws it twice."""
    if engine := figure.get_layout_engine():
        # Minor ticks take most of the time, and on a linear axis no room.
        tickers = [
            a.minor
            for each in figure.axes
            for a in (each.xaxis, each.yaxis)
            if a.get_scale() == "linear"
        ]
        locators = {ticker: ticker.locator or NullLocator() for ticker in tickers}
        for ticker in locators:
            ticker.locator = NullLocator()
        engine.execute(figure)
        for ticker, locator in locators.items():
            ticker.locator = locator
    with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)


def rendered(figure: Figure, kind: str) -> bytes:
    """Text is embedded as TrueType, since journals refuse matplotlib's default Type 3."""
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(content := io.BytesIO(), format=kind, dpi=200)
    return content.getvalue()


def save(figure: Figure, path: Path, overwrite: bool) -> None:
    fix_layout(figure)
    with storage.atomically(path, overwrite) as temporary:
        temporary.write_bytes(rendered(figure, path.suffix[1:]))
