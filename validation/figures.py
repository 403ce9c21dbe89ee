"""The figures that the manual quotes. Each function gives rows of a table: a title, then cells."""

import numpy as np
from astropy.table import Table

import balcore
from balcore.absorption.definitions import ALIII, CIV, MGII, SIIV
from balcore.absorption.hidden_markov import P_BAL_THRESHOLD
from balcore.population import fractions
from balcore.simulation.survey import plain_survey
from validation.injection import COMPANIONS, Injection
from validation.sample import DATA, Sample, published_ehvos
from validation.troughs import FlatTrough, observe_again

_NAMES = {CIV: "C IV", SIIV: "Si IV", ALIII: "Al III", MGII: "Mg II"}
_REALISATIONS = 30


def per_cent(hits: np.ndarray) -> str:
    return f"{100 * np.mean(hits):.1f} % ({np.sum(hits)} of {len(hits)})" if len(hits) else "none"


def continuum_errors(injection: Injection):
    """Per cent: the median, then the median and 90th percentile of the size."""
    for ion in COMPANIONS:
        cells = []
        for snr in (None, 3):
            error = 100 * injection.run(ion, snr).continuum_error
            size = np.where(np.isnan(error), np.inf, np.abs(error))  # a failure counts as the worst
            median, high = np.quantile(size, [0.5, 0.9], method="higher")
            cells.append(f"{np.nanmedian(error):+.1f} / {median:.1f} / {high:.1f}")
        yield _NAMES[ion], *cells


def detections(injection: Injection):
    absorbed = [injection.run(snr=snr, troughs=12) for snr in (5, 3, 2)]
    untouched = [injection.run(snr=snr, absorb=False).rows for snr in (5, 3, 2)]

    def percentages(samples):
        return [f"{100 * np.mean(each):.1f} %" for each in samples]

    yield "troughs with BI > 0", *percentages(t.rows["BI_CIV"] > 0 for t in absorbed)
    yield (
        "troughs with P_BAL > 0.5",
        *percentages(t.rows["P_BAL_CIV"] > P_BAL_THRESHOLD for t in absorbed),
    )
    yield (
        "untouched with P_BAL > 0.5",
        *percentages(r["P_BAL_CIV"] > P_BAL_THRESHOLD for r in untouched),
    )
    for index in ("BI", "BI_FIT"):
        ratios = (np.median(t.rows[f"{index}_CIV"] / t.true_bi) for t in absorbed)
        yield f"median of {index} / true BI", *(f"{ratio:.2f}" for ratio in ratios)
    held = (
        (t.rows["BI_FIT_LO_CIV"] <= t.true_bi) & (t.true_bi <= t.rows["BI_FIT_HI_CIV"])
        for t in absorbed
    )
    yield "its interval holds the truth", *percentages(held)


def error_ratios(injection: Injection):
    """The median over quasars of the quoted error over the true scatter.

    A quasar's fitted continuum stands for its noise-free spectrum, so that all the noise is fresh.
    """
    random = np.random.default_rng(0)
    ratios = {(index, snr): [] for index in ("BI", "AI") for snr in (5, 10)}
    for quasar in np.flatnonzero(injection.unabsorbed()):
        real, components = injection.sample.spectra[quasar], injection.components_for(quasar)
        continuum = balcore.measure(real, recipe=injection.recipe, components=components).continuum
        truth = continuum * FlatTrough.draw(random).transmission(real.wavelength / (1 + real.z))
        for snr in (5, 10):
            ivar = real.ivar * (snr / injection.sample.labels["snr_1700"][quasar]) ** 2
            noise = random.normal(
                0, np.where(ivar > 0, ivar, 1) ** -0.5, (_REALISATIONS, ivar.size)
            )
            repeats = [balcore.Spectrum(real.wavelength, truth + n, ivar, real.z) for n in noise]
            rows = injection.measure(repeats, quasar).columns
            for index in ("BI", "AI"):
                if (scatter := np.std(rows[f"{index}_CIV"], ddof=1)) > 0:
                    ratios[index, snr].append(np.median(rows[f"ERR_{index}_CIV"]) / scatter)
    for index in ("BI", "AI"):
        yield f"ERR_{index} / scatter", *(f"{np.median(ratios[index, s]):.2f}" for s in (5, 10))


def disagreements(sample: Sample, smoothed: Table) -> np.ndarray:
    """The spectra whose label and BI differ."""
    found = {ion: smoothed[f"BI_{ion.name}"] > 0 for ion in _NAMES}
    return (
        (sample.screened("trough", "likely-bal") & ~found[CIV])
        | ((sample.labels["published"] == "non-bal") & found[CIV])
        | (sample.screened("clean") & np.any(list(found.values()), axis=0))
    )


def against_labels(sample: Sample, smoothed: Table):
    labels, clean, bi = sample.labels, sample.screened("clean"), smoothed["BI_CIV"]
    yield (
        "BI_CIV > 0, of `trough` and `likely-bal`",
        per_cent(bi[sample.screened("trough", "likely-bal")] > 0),
    )
    yield (
        "BI_CIV > 0, of `clean` and `non-bal`",
        per_cent(bi[clean | (labels["published"] == "non-bal")] > 0),
    )
    strong = labels["gibson_bi"] > 900
    ratio = np.median(bi[strong] / labels["gibson_bi"][strong])
    yield "median of BI_CIV / Gibson's, where that is over 900", f"{ratio:.2f} ({strong.sum()})"
    for name in ("SIIV", "ALIII", "MGII", "EHVO"):
        values = smoothed[f"BI_{name}"][clean]
        yield f"BI_{name} > 0, of `clean` that cover it", per_cent(values[np.isfinite(values)] > 0)


def degraded(sample: Sample, plain: Table, recipe: str):
    random, snr = np.random.default_rng(0), sample.labels["snr_1700"]
    known = sample.screened("trough", "likely-bal") | (sample.labels["published"] == "bal")
    strong = np.flatnonzero(known & (snr > 8) & (plain["BI_CIV"] > 1000))
    noisy = [observe_again(sample.spectra[i], 1, snr[i] / 3, random) for i in np.repeat(strong, 10)]
    kept = balcore.find(noisy, recipe=recipe)["P_BAL_CIV"] > P_BAL_THRESHOLD
    yield (
        f"P_BAL_CIV > 0.5 for {strong.size} strong BAL quasars, degraded to S/N 3",
        per_cent(kept),
    )


def strong_lines(sample: Sample, plain: Table):
    """Some of these troughs are real, but no more of them where the lines are strong."""
    labelled = sample.screened("trough", "likely-bal", "doubtful", "suspect")
    unlabelled = ~labelled & (sample.labels["published"] != "bal") & (plain["BI_CIV"] == 0)
    unlabelled &= ~plain["WARN_REDSHIFT"] & ~plain["WARN_NOT_QUASAR"]
    for words, chosen in (("under", plain["EW_CIV"] < 80), ("over", plain["EW_CIV"] > 80)):
        title = f"P_BAL_CIV > 0.5, of spectra with BI = 0, no BAL label and EW_CIV {words} 80 Å"
        yield title, per_cent(plain["P_BAL_CIV"][unlabelled & chosen] > P_BAL_THRESHOLD)


def ehvo(recipe: str):
    published, found = published_ehvos(recipe)
    for theirs, ours in sorted(
        zip(published["bi_ehvo"], found["BI_EHVO"], strict=True), reverse=True
    ):
        if theirs > 1000:
            yield f"BI_EHVO where {theirs} is published", f"{ours:.0f}"


def efficiencies(sample: Sample):
    """At z = 2.05, with real skies."""
    measured = balcore.detection.efficiency(sample.spectra, skies=DATA / "skies")
    detectors = ("BI", "P_BAL")
    for depth in (0.15, 0.3, 0.7):
        probabilities = [
            measured.probability(depth=depth, snr=[3, 5, 12], z=2.05, detector=d) for d in detectors
        ]
        yield (
            f"depth {depth}, at S/N 3 / 5 / 12",
            *(" / ".join(f"{p:.2f}" for p in row) for row in probabilities),
        )
    alarms = [measured.false_alarms(snr=[3, 5, 12], z=2.05, detector=d) for d in detectors]
    yield "no trough", *(" / ".join(f"{p:.3f}" for p in row) for row in alarms)
    offsets = [np.nanmedian(measured.table(detector=d)["DEPTH_OFFSET"]) for d in detectors]
    yield "median of observed less true depth", *(f"{each:.3f}" for each in offsets)


def earlier_efficiency(sample: Sample):
    """How the default's fractions change when the efficiency is made with weighted2026."""
    surveys = {"the real spectra": sample.spectra}
    for words, snr in (("faint", (1.5, 6)), ("bright", (6, 20))):
        mocks = plain_survey(4000, 0.2, 0, snr=snr, redshifts=(2.0, 2.4))
        surveys[f"{words} mocks"] = [mock.spectrum for mock in mocks]
    for words, spectra in surveys.items():
        catalogue = balcore.find(spectra)
        own, earlier = (
            fractions(catalogue, balcore.detection.efficiency(spectra, recipe=recipe))
            for recipe in ("default", "weighted2026")
        )
        changes = (100 * (earlier[name] / own[name] - 1) for name in ("f_sdss", "f_sdss_deep"))
        yield f"f_sdss / f_sdss_deep of {words}", " / ".join(f"{each:+.0f}" for each in changes)
