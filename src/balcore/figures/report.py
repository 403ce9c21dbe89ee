"""The reports: each is one HTML page that holds its own figures."""

import base64
from collections.abc import Callable, Mapping
from functools import partial

import jinja2
import numpy as np
from matplotlib.figure import Figure

from balcore.figures import completeness, efficiency, fractions, population, statistics, style
from balcore.figures.view import ION_NAMES
from balcore.population.fitted.results import FittedPopulation
from balcore.population.results import Fractions, PopulationResult
from balcore.population.statistics import agreement
from balcore.version import __version__

Drawing = Callable[[Figure], object]


def figures_of(result: Fractions) -> dict[str, Drawing]:
    """The figures that have data to show, by name."""
    tables = result.tables
    from_tables = {
        fractions.intrinsic_by_redshift: np.isfinite(result.f_int),
        fractions.intrinsic_by_luminosity: np.isfinite(result.f_int),
        fractions.survey_by_redshift: np.isfinite(result.f_obs),
        fractions.survey_by_depth: np.isfinite(result.f_obs),
        fractions.composites: "composites" in tables,
        statistics.observed: tables["observed"]["N"].any(),
        statistics.distributions: tables["distributions"]["N"].any(),
        statistics.lobal_ratios: tables["lobal_ratios"]["N"].any(),
        statistics.repeats: tables["repeats"],
        statistics.comparison: tables.get("comparison"),
    }
    figures: dict[str, Drawing] = {
        draw.__name__: partial(draw, tables=tables) for draw, shown in from_tables.items() if shown
    }
    figures["efficiency"] = partial(
        efficiency.draw, efficiency=result.efficiency, criterion=result["detector"]
    )
    if result.completeness is not None:
        figures["completeness"] = partial(completeness.draw, completeness=result.completeness)
    return figures


def report_files(result: Fractions) -> dict[str, bytes]:
    return _files(result, figures_of(result), "report.html")


def population_files(result: FittedPopulation) -> dict[str, bytes]:
    drawings = (
        *(population.intrinsic_by_redshift, population.intrinsic_by_luminosity),
        *(population.bal_share, population.magnitudes, population.colours),
    )
    figures = {draw.__name__: partial(draw, tables=result.tables) for draw in drawings}
    return _files(result, figures, "population.html")


def _files(
    result: PopulationResult, figures: Mapping[str, Drawing], template: str
) -> dict[str, bytes]:
    """report.html, and each of its figures as PDF."""
    files, pictures = {}, {}
    for name, draw in figures.items():
        draw(figure := Figure())
        style.fix_layout(figure)
        files[f"{name}.pdf"] = style.rendered(figure, "pdf")
        png = base64.b64encode(style.rendered(figure, "png")).decode()
        pictures[name] = {"png": png, "width": round(100 * figure.get_figwidth())}
    loader = jinja2.PackageLoader("balcore.figures", ".")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    pages.globals.update(number=_number, agreement=agreement, ions=ION_NAMES, version=__version__)
    page = pages.get_template(template).render(result=result, pictures=pictures)
    return files | {"report.html": page.encode()}


def _number(value: float, error: float | None = None, scale: float = 100, digits: int = 1) -> str:
    if not np.isfinite(value):
        return "\N{EN DASH}"
    text = f"{scale * value:.{digits}f}".replace("-", "\N{MINUS SIGN}")
    return text if error is None else f"{text} ± {scale * error:.{digits}f}"
