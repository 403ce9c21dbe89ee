"""Is the continuum right on any quasar? Every figure is cross-validated.

Each function gives rows of a table: a title, the measured value and its limit.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from balcore.absorption.definitions import BI, CIV, IONS, SIIV, wavelength_of
from balcore.absorption.hidden_markov import P_BAL_THRESHOLD
from balcore.spectra import grid
from validation import perturbations
from validation.figures import per_cent
from validation.held_out import Fit, HeldOut, rows_of
from validation.tables import rows_from
from validation.troughs import FlatTrough, observe_again

HEADINGS = ("measured", "limit")
_BIN = 4  # pixels: 276 km/s
_RUNNING_MEDIAN = 15  # pixels: 1000 km/s, over twice the width of a narrow line
_LEAST_COVER = 0.9  # of a range's pixels must have data
_DRAWS = 3  # of noise or of a trough, for each quasar
_AS_MANY = "95 % of weighted2026's"


def injection_at_own_snr(held_out: HeldOut):
    median, high = _sizes(held_out.injection.run().continuum_error)
    yield (
        "Injection test, C IV: median / 90th percentile, %",
        f"{median:.2f} / {high:.2f}",
        "1.85 / 5.0",
    )


def injection_at_snr_3(held_out: HeldOut):
    error = held_out.injection.run(snr=3).continuum_error
    value = f"{100 * np.nanmedian(error):+.2f}; {_sizes(error)[1]:.2f}"
    yield "The same at S/N 3: bias; 90th percentile, %", value, "±1; 5.8"


def wide_trough(held_out: HeldOut):
    trials = held_out.injection.run(troughs=_DRAWS, widths=(18_000, 18_000), depths=(0.25, 0.25))
    bias = 100 * np.nanmedian(trials.continuum_error)
    yield "Bias under a trough 0.25 deep and 18 000 km/s wide, %", f"{bias:+.2f}", "±1.5"


def missed_and_false(held_out: HeldOut):
    def found(**options) -> list[float]:
        runs = (held_out.injection.run(snr=snr, **options) for snr in (5, 3, 2))
        return [100 * np.mean(each.rows["P_BAL_CIV"] > P_BAL_THRESHOLD) for each in runs]

    missed = " / ".join(f"{100 - each:.1f}" for each in found(troughs=12))
    yield "Troughs missed at S/N 5 / 3 / 2, %", missed, "1 / 5 / 16"
    false = " / ".join(f"{each:.1f}" for each in found(absorb=False))
    yield "False alarms at S/N 5 / 3 / 2, %", false, "1.5"


def high_z_misfit(held_out: HeldOut):
    """A published trough counts as misfit, so the quasars without one are also given apart."""
    chosen = held_out.collection.of("high_z")
    misfit = 100 * np.array([_misfit(fit) for fit in held_out.fits(chosen)])
    non_bal = held_out.collection.table["published"][chosen] == "non-bal"
    for words, values in (("non-BAL", misfit[non_bal]), ("", misfit)):
        title = f"high_z: median misfit over 1275-1900 Å of all {values.size} {words}".strip()
        yield f"{title}, %", f"{np.median(values):.2f}", "2.3"


def high_z_labels(held_out: HeldOut):
    chosen = held_out.collection.of("high_z")
    rows, labels = held_out.rows(chosen), held_out.collection.table[chosen]
    found = (rows["P_BAL_CIV"] > P_BAL_THRESHOLD) | (rows["BI0_CIV"] > 0) | (rows["BI_EHVO"] > 0)
    wrong = labels[found != (labels["published"] == "bal")]
    names = ", ".join(f"{row['name']} ({row['published']})" for row in wrong)
    value = f"{len(wrong)} of {len(labels)}: {names}".removesuffix(": ")
    yield "high_z: disagreements with the published label", value, "3"


def hst(held_out: HeldOut):
    of = held_out.collection.of
    joined = held_out.fits(of("hst+sdss"))
    high = np.quantile(_in_per_cent([_level_error(fit) for fit in joined]), 0.9)
    yield "HST + SDSS: 90th percentile of the error in level, %", f"{high:.1f}", "3"
    yield "HST + SDSS: classed BAL", f"{is_bal(rows_of(joined)).sum()} of {len(joined)}", "2"
    yield "FOS: classed BAL", per_cent(is_bal(held_out.rows(of("fos")))), ""
    covering = [fit for fit in held_out.fits(of("fos", "hst+sdss", "stis")) if _covers_siiv(fit)]
    measured = np.isfinite(rows_of(covering)["BI_SIIV"])
    yield "HST: Si IV measured, where it is covered", per_cent(measured), "all"


def strong_civ(held_out: HeldOut):
    chosen = held_out.collection.table["published"] == "CIV"
    yield "unusual, very strong C IV: classed BAL", _classed_bal(held_out, chosen), "10 %"


def flawed_data(held_out: HeldOut):
    """Newly means that the spectrum is not classed BAL as it was observed."""
    sample, random = held_out.collection.sample, np.random.default_rng(0)
    clean = np.flatnonzero(held_out.injection.unabsorbed())
    sound = [sample.spectra[i] for i in clean]
    before = dict(zip(clean, is_bal(rows_of(held_out.measure(sound, clean))), strict=True))
    repeats, snr = np.repeat(clean, _DRAWS), sample.labels["snr_1700"]
    noisy = [observe_again(sample.spectra[i], 1, snr[i] / 2, random) for i in repeats]
    for words, flaw, spectra, origins in (
        ("at S/N 2, interpolated from 3-pixel bins", perturbations.interpolated, noisy, repeats),
        ("at S/N 2, errors twice too small", perturbations.errors_halved, noisy, repeats),
        ("red eighth fading to a quarter", perturbations.red_end_faded, sound, clean),
        ("1.6 times brighter beyond 2150 Å", perturbations.stepped, sound, clean),
        ("blue eighth fading to a quarter", perturbations.blue_end_faded, sound, clean),
    ):
        after = is_bal(rows_of(held_out.measure([flaw(each) for each in spectra], origins)))
        newly = after & ~np.array([before[i] for i in origins])
        yield f"Clean quasars newly classed BAL: {words}", per_cent(newly), "4 %"


def spike(held_out: HeldOut):
    """In the middle of an injected trough, of those that are found without it."""
    sample, random = held_out.collection.sample, np.random.default_rng(0)
    origins = np.repeat(np.flatnonzero(held_out.injection.unabsorbed()), _DRAWS)
    plain, spiked = [], []
    for real in (sample.spectra[i] for i in origins):
        trough = FlatTrough.draw(random)
        passed = trough.transmission(real.wavelength / (1 + real.z))
        plain.append(observe_again(real, passed, 1, random))
        middle = wavelength_of((trough.fast + trough.slow) / 2, CIV.wavelength)
        spiked.append(perturbations.spiked(plain[-1], middle))
    before, after = (rows_of(held_out.measure(s, origins))["BI_FIT_CIV"] for s in (plain, spiked))
    median, high = _sizes(after[before > 0] / before[before > 0] - 1)
    title = "Change in BI_FIT from a 40σ spike: median / 90th percentile, %"
    yield title, f"{median:.1f} / {high:.1f}", "5"


def real_bal_quasars(held_out: HeldOut):
    collection = held_out.collection
    screen, published = collection.table["screen"], collection.table["published"]
    quasars, unusual = collection.of("quasars"), collection.of("unusual")
    classes = sorted({each for label in published[unusual] for each in label.split("+")})
    by_class = {name: np.array([name in each.split("+") for each in published]) for name in classes}
    limits = {"Red_BALs": _AS_MANY}
    for words, chosen, limit in (
        ("`trough` and `likely-bal`", np.isin(screen, ("trough", "likely-bal")), _AS_MANY),
        ("published `bal`", quasars & (published == "bal"), _AS_MANY),
        ("`clean`", screen == "clean", ""),
        ("published `non-bal`", quasars & (published == "non-bal"), ""),
        *((f"unusual, {k}", v, limits.get(k, "")) for k, v in by_class.items() if k != "CIV"),
    ):
        yield f"Classed BAL: {words}", _classed_bal(held_out, chosen), limit


def zero_errors(held_out: HeldOut):
    rows = held_out.rows()
    zero = [(rows[f"BI_{ion.name}"] > 0) & (rows[f"ERR_BI_{ion.name}"] == 0) for ion in IONS]
    yield "Rows with BI > 0 and ERR_BI = 0", f"{np.any(zero, axis=0).sum()} of {rows.size}", "0"


def all_rows(held_out: HeldOut):
    parts = (
        injection_at_own_snr,
        injection_at_snr_3,
        wide_trough,
        missed_and_false,
        high_z_misfit,
        high_z_labels,
        hst,
        strong_civ,
        flawed_data,
        spike,
        real_bal_quasars,
        zero_errors,
    )
    return rows_from(parts, held_out)


def is_bal(rows: np.ndarray) -> np.ndarray:
    return np.isin(rows["CLASS"].astype(str), ("HiBAL", "LoBAL"))


def _classed_bal(held_out: HeldOut, chosen: np.ndarray) -> str:
    return per_cent(is_bal(held_out.rows(chosen)))


def _in_per_cent(errors) -> np.ndarray:
    """Sizes, with a failure counted as 100 %."""
    return 100 * np.nan_to_num(np.abs(errors), nan=1)


def _sizes(errors: np.ndarray) -> np.ndarray:
    """The median and the 90th percentile."""
    return np.quantile(_in_per_cent(errors), [0.5, 0.9], method="higher")


def _misfit(fit: Fit) -> float:
    """The median over bins of the size of flux / continuum - 1."""
    good = np.isfinite(fit.flux)
    padded = np.pad(fit.flux[good], _RUNNING_MEDIAN // 2, mode="edge")
    filtered = np.median(sliding_window_view(padded, _RUNNING_MEDIAN), axis=1)
    ratio = (filtered / fit.continuum[good])[fit.between(1275, 1900)[good]]
    binned = ratio[: ratio.size // _BIN * _BIN].reshape(-1, _BIN).mean(axis=1)
    return np.median(_in_per_cent(binned - 1)) / 100


def _level_error(fit: Fit) -> float:
    """The mean continuum over the mean flux at 1570-2000 Å, less 1."""
    inside = fit.between(1570, 2000) & np.isfinite(fit.flux)
    return fit.continuum[inside].mean() / fit.flux[inside].mean() - 1


def _covers_siiv(fit: Fit) -> bool:
    limits = wavelength_of([-BI.fastest, -BI.slowest], SIIV.wavelength)
    blue, red = grid.position_of(limits)
    return np.isfinite(fit.flux[fit.between(*limits)]).sum() >= _LEAST_COVER * (red - blue)
