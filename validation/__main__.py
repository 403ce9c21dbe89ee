"""Prints the tables of docs/accuracy.md, and draws its pictures in the folder given."""

import logging
import sys
from pathlib import Path

import balcore
from validation import (
    absorbers,
    any_quasar,
    classes,
    epochs,
    figures,
    masks,
    plots,
    redshifts,
    selection,
)
from validation.collection import Collection
from validation.held_out import HeldOut
from validation.tables import rows_from, show


def main(folder: Path) -> None:
    logging.disable(logging.WARNING)
    folder.mkdir(parents=True, exist_ok=True)
    collection = Collection()
    sample = collection.sample
    for recipe in ("default", "weighted2026", "allen2011"):
        held_out = HeldOut(collection, recipe, collection.held_out_components(recipe))
        injection = held_out.injection
        print(f"\n# Recipe {recipe}: {injection.unabsorbed().sum()} quasars, cross-validated")
        show(
            "Continuum error in the trough, %: bias / median / 90th percentile",
            ["own S/N", "S/N 3"],
            figures.continuum_errors(injection),
        )
        show("C IV troughs found", ["S/N 5", "S/N 3", "S/N 2"], figures.detections(injection))
        show("Errors", ["S/N 5", "S/N 10"], figures.error_ratios(injection))

        plain, smoothed = (balcore.find(sample.spectra, recipe=recipe, smooth=n) for n in (1, 3))
        real = [
            *figures.against_labels(sample, smoothed),
            *figures.degraded(sample, plain, recipe),
            *figures.strong_lines(sample, plain),
            *rows_from([figures.ehvo], recipe),
        ]
        show("Real spectra, with the shipped components", ["measured"], real)
        if recipe != "allen2011":
            show("Any quasar", any_quasar.HEADINGS, any_quasar.all_rows(held_out))
        show("Forest masks", any_quasar.HEADINGS, masks.all_rows(held_out))
        if recipe == "default":
            show("Redshifts", any_quasar.HEADINGS, redshifts.all_rows(held_out))
            show("Classes", any_quasar.HEADINGS, classes.all_rows(held_out))
            show("Absorbers", ["measured"], absorbers.all_rows(injection))
            title = "(measured - true) / error: median / scatter / σ"
            show(title, absorbers.INJECTED, absorbers.injected(injection))
            show("Pairs of epochs", list(epochs.CASES), epochs.made_pairs(injection))
            show("Real repeats", ["measured"], epochs.real_repeats(sample))
            plots.front_page(folder / "fit.png")
            plots.extremes(held_out, folder)
            prior = plots.prior_probability(recipe)
            print(f"\nP_BAL_CIV with no data: {prior:.2f}")
            plots.reliability(injection, prior, folder / "reliability.png")
            plots.gallery(
                sample, figures.disagreements(sample, smoothed), folder / "disagreements.pdf"
            )
    show("Detection efficiency", ["BI > 0", "P_BAL > 0.5"], figures.efficiencies(sample))
    show("With 0.1.0's efficiency, %", ["change"], figures.earlier_efficiency(sample))
    show("Target selection", ["measured"], rows_from([selection.all_figures]))
    print(f"\nThe pictures are in {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
