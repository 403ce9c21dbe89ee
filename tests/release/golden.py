"""The results that a named recipe must keep, and how near is the same. It also runs on 0.1.0."""

import inspect
from functools import cache
from importlib import resources
from unittest import mock

import numpy as np

import balcore
from tests.release import inputs

LEVELS = ("baseline", "avx2", "avx512")
# Rounding stays under this, unless it takes a pixel across a threshold. Between two instruction
# levels it does so in 1 or 2 % of spectra, and so each level's results are stored.
TOLERANCE = 1e-3
# Another compiler or BLAS rounds in a fourth way, which may do so in a few spectra more ...
MOST_CROSSINGS = 0.005
# ... but no level changes these for any spectrum.
DECISIONS = ("STATUS", "CLASS", "N_COMP", "SL_COR", "DIP_MASK", "REVIEW_DIP")


def _comparable(columns):
    """A logarithm is undone, so that its tolerance is that of the quantity."""
    return {
        name: 10 ** np.float64(values) if name.startswith("LOG_") else np.asarray(values)
        for name, values in columns.items()
        if name != "FILE"
    }


def _columns(catalogue, troughs, absorbers=None):
    """With the number of each row's troughs and the sums of their values, for each index."""
    results = _comparable(catalogue.columns)
    for index in ("BI", "AI", "BI0", "AI_TRUMP", "BI_FIT", "BI_EHVO"):
        chosen = troughs[troughs["INDEX"] == index]
        results[f"{index} troughs"] = np.bincount(chosen["ROW"], minlength=len(catalogue))
        for name in ("VALUE", "VDEEPEST", "FMIN", "WAVE_MIN", "WAVE_MAX"):
            total = np.bincount(chosen["ROW"], chosen[name], len(catalogue))
            results[f"{index} troughs' {name}"] = total.astype("f4")
    if absorbers is not None:
        found = absorbers[absorbers["DETECTED"]]
        results["absorbers"] = np.bincount(found["ROW"], minlength=len(catalogue))
        for name in ("VMIN", "VMAX", "VCENT", "DEPTH", "EW", "ERR_EW", "LOG_N", "SATURATED"):
            total = np.bincount(found["ROW"], found[name], len(catalogue))
            results[f"absorbers' {name}"] = total.astype("f4")
    return results


def _is_joint(recipe):
    """The joint fit came with absorbers and fitted redshifts, which 0.1.0 lacks."""
    return getattr(balcore.Recipe.named(recipe), "model", "") == "joint_fit"


def _found(spectra, recipe, **options):
    options |= {"absorbers": True} if _is_joint(recipe) else {}
    return _columns(*balcore.find(spectra, recipe=recipe, troughs=True, **options))


@cache
def _inputs(components):
    shipped = balcore.Components.read(resources.files("balcore") / "data" / f"{components}.fits")
    return inputs.cases(), inputs.components_with_dips(shipped)


def of_mocks(recipe):
    spectra, with_dips = _inputs(balcore.Recipe.named(recipe).components)
    last = {"refit_redshift": True} if _is_joint(recipe) else {"components": with_dips}
    runs = [
        (spectra, {"overrides": inputs.OVERRIDES}),
        (spectra[: inputs.SURVEY : 4], {"smooth": 3}),
        (spectra[: inputs.SURVEY + 9], last),
    ]
    found = [_found(chosen, recipe, threads=1, **options) for chosen, options in runs]
    return {name: np.concatenate([each[name] for each in found]) for name in found[0]}


def of_marginal_mocks(recipe):
    """With the probabilities behind each class, since a small change in them moves few classes."""
    from balcore.catalogue import classification

    weigh, posteriors = classification.weigh_outflows, []

    def recording(*arguments):
        posteriors.append(weigh(*arguments))
        return posteriors[-1]

    with mock.patch.object(classification, "weigh_outflows", recording):
        found = _found(inputs.marginal_cases(), recipe, threads=1)
    for name in ("trough", "bal", "low", "iron", "fast"):
        found[f"P({name})"] = np.concatenate([getattr(each, name) for each in posteriors])
    return found


def of_single_mocks(recipe):
    """What `measure` adds: the continuum and its error, and the result with one's own continuum."""
    rows = []
    for spectrum in inputs.mocks()[0][::3]:
        fitted = balcore.measure(spectrum, recipe=recipe)
        given = balcore.measure(spectrum, recipe=recipe, continuum=1.03 * fitted.continuum)
        row = dict(given) | {"masked": fitted.mask.sum(), "masked with own": given.mask.sum()}
        for pixel in range(50, spectrum.flux.size, 250):
            row[f"continuum {pixel}"] = fitted.continuum[pixel]
            row[f"continuum error {pixel}"] = fitted.continuum_error[pixel]
        rows.append(row)
    return _comparable({name: [row[name] for row in rows] for name in rows[0]})


def of_real_spectra(recipe, spectra):
    found = _found(spectra, recipe)
    # What the files say of themselves is the survey's, and a message holds the data's path.
    copied = ("NAME", "PLATE", "MJD", "FIBER", "THING_ID", "RA", "DEC", "Z", "IMAG", "MESSAGE")
    copied += ("OBJECT_ID", "Z_INPUT")
    return {name: values for name, values in found.items() if name not in copied}


def same(values, golden):
    """`golden` has a row for each level. Rounding is a fraction of the column's usual size too."""
    if golden.dtype.kind != "f":
        return values == golden
    sizes = np.abs(golden[np.isfinite(golden) & (golden != 0)])
    usual = np.median(sizes) if sizes.size else 0
    return np.isclose(values, golden, TOLERANCE, TOLERANCE * usual, equal_nan=True)


def path_of(recipe, kind):
    return inputs.FOLDERS[inputs.RELEASED_IN[recipe]] / f"golden-{recipe}-{kind}.npz"


@cache
def _stored(recipe, kind):
    with np.load(path_of(recipe, kind)) as stored:
        return dict(stored)


def changes(results, recipe, kind):
    """By column, the rows that are like no stored level. Empty if rounding accounts for all."""
    golden = _stored(recipe, kind)
    moved = {name: ~same(results[name], values).any(axis=0) for name, values in golden.items()}
    spectra = np.any(list(moved.values()), axis=0)
    if spectra.mean() <= MOST_CROSSINGS and not any(moved[name].any() for name in DECISIONS):
        return {}
    return {name: np.flatnonzero(rows).tolist() for name, rows in moved.items() if rows.any()}


def arguments_of(value):
    """In order, each with how it may be passed, and whether it must be."""
    if not (inspect.isfunction(value) or inspect.isclass(value)) or value is balcore.BalcoreError:
        return []
    parameters = inspect.signature(value).parameters.values()
    return [[each.name, each.kind.name, each.default is each.empty] for each in parameters]
