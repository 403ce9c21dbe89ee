"""The target selection and the model quasars, against real photometry and real flags."""

import numpy as np
from astropy.table import Table

from balcore.selection import Completeness, FlagLookup, completeness, sed, target_flags
from balcore.selection.design import MODEL_DEPTHS
from balcore.selection.sdss import photometry
from benchmarks.inputs import around_real_quasars
from validation.sample import data_at

BANDS = "ugriz"
TYPICAL_A_U = 0.14


def table(name: str) -> Table:
    return Table.read(data_at("selection") / name, format="ascii.csv")


def photometry_of(rows: Table, prefix: str = "") -> tuple[np.ndarray, np.ndarray]:
    return tuple(np.transpose([rows[f"{prefix}{b}{end}"] for b in BANDS]) for end in ("", "_err"))


def agreement_with_real_flags() -> tuple[float, float]:
    """LOWZ and HIZ, for the point sources that were targeted by the final algorithm."""
    rows = table("dr7_bal_quasars.csv.gz")
    rows = rows[(rows["extended"] == 0) & (rows["uniform"] == 1)]
    rows = rows[np.all(np.hstack(photometry_of(rows, "target_")) > 0, axis=1)]
    flags = target_flags(*photometry_of(rows, "target_"), a_u=rows["a_u"], ra=rows["ra"])
    return np.mean((flags >> 1) == rows["target_lowz"]), np.mean((flags & 1) == rows["target_hiz"])


def share_of_quasars_selected() -> float:
    """Of DR5 quasars with z < 2.2 and i < 19.1."""
    rows = table("dr5_quasars.csv.gz")
    magnitudes, errors = photometry_of(rows)
    i = magnitudes[:, 3] - TYPICAL_A_U * photometry.EXTINCTION[3]
    chosen = (
        np.all((magnitudes > 0) & (errors > 0), axis=1)
        & (rows["redshift"] < 2.2)
        & (i > 15)
        & (i < 19.1)
    )
    return np.mean(target_flags(magnitudes[chosen], errors[chosen], a_u=TYPICAL_A_U) > 0)


def share_of_stars_selected() -> float:
    """At i = 18, with errors between good and poor."""
    rows = table("stars.csv.gz")
    ug, gr, ri, iz = (rows[name][rows["kind"] == "star"] for name in ("ug", "gr", "ri", "iz"))
    magnitudes = 18 + np.transpose([ug + gr + ri, gr + ri, ri, 0 * ri, -iz])
    errors = photometry.errors_of(magnitudes, (photometry.GOOD + photometry.POOR) / 2)
    return np.mean(target_flags(magnitudes, errors) > 0)


def model_colours(
    z: float, i: float = 19.0, factor=lambda rest: 1, limit: float = 912
) -> np.ndarray:
    rest = photometry.WAVELENGTH / (1 + z)
    spectrum = sed.model_quasar(rest) * sed.forest(rest, z) * factor(rest) * (rest >= limit)
    return -np.diff(photometry.at_magnitude(spectrum @ photometry.responses(), i))


def colour_misfit() -> np.ndarray:
    """The rms of each colour about the medians of DR5, at 1.6 <= z <= 2.2."""
    rows = table("median_colours.csv")
    rows = rows[(rows["redshift"] > 1.59) & (rows["redshift"] < 2.21)]
    misfit = [
        model_colours(r["redshift"], r["i_median"]) - list(r["ug", "gr", "ri", "iz"]) for r in rows
    ]
    return np.sqrt(np.mean(np.square(misfit), axis=0))


def difference_from_richards(maps: Completeness) -> list[float]:
    """The mean size of it over 1.6 <= z <= 4.5, at i = 18.0, 18.5 and 19.6."""
    rows = table("richards2006_completeness.csv.gz")
    rows = rows[(rows["redshift"] > 1.59) & (rows["redshift"] < 4.51)]
    by_magnitude = [rows[np.isclose(rows["i"], i)] for i in (18.0, 18.5, 19.6)]
    return [
        np.mean(np.abs(maps.probability(z=r["redshift"], i=r["i"]) - r["completeness"]))
        for r in by_magnitude
    ]


def entry_to_the_dip(maps: Completeness, level: float) -> np.ndarray:
    """The redshift at which completeness at i = 18.5 first falls below `level`, with no trough and
    then at each of the model's depths."""
    z, depths = np.linspace(2, 2.8, 81), np.append(0, MODEL_DEPTHS)[:, None]
    return z[np.argmax(maps.probability(z=z, i=18.5, depth=depths) < level, axis=1)]


def lookup_accuracy() -> tuple[float, float]:
    """With 2 million known points: how often two neighbours agree, and are then right."""
    known, new = around_real_quasars(2_000_000, 0), around_real_quasars(200_000, 1)
    flags, truth = (target_flags(m, photometry.errors_of(m, photometry.GOOD)) for m in (known, new))
    found, agreed = FlagLookup(known, flags).query(new)
    return agreed.mean(), np.mean((found == truth)[agreed])


def all_figures():
    def per_cent(*fractions):
        return " / ".join(f"{100 * fraction:.1f}" for fraction in fractions) + " %"

    yield (
        "LOWZ / HIZ equal to the real flags of DR7 BAL quasars",
        per_cent(*agreement_with_real_flags()),
    )
    yield (
        "DR5 quasars with z < 2.2 and i < 19.1 that are selected",
        per_cent(share_of_quasars_selected()),
    )
    yield "stars that are selected", per_cent(share_of_stars_selected())
    yield (
        "rms of the four model colours about DR5's, 1.6 < z < 2.2",
        " / ".join(f"{x:.3f}" for x in colour_misfit()),
    )
    maps = completeness()
    differences = difference_from_richards(maps)
    yield (
        "mean difference from Richards et al. 2006, at i = 18 / 18.5 / 19.6",
        " / ".join(f"{x:.3f}" for x in differences),
    )
    for level in (0.9, 0.5):
        clear, *troughs = entry_to_the_dip(maps, level)
        yield (
            f"z at which completeness falls below {level}, with no trough; with depths 0.15 to 0.9",
            f"{clear:.2f}; " + " / ".join(f"{z:.2f}" for z in troughs),
        )
    yield "lookup: two neighbours agree / and are then right", per_cent(*lookup_accuracy())
