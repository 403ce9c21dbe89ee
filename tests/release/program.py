"""A program written against balcore 0.1.0, which uses all of its public interface.

Every later release must run it as it stands, so add to it only what 0.1.0 can run. It works in the
current folder, on the mock survey in spectra/.
"""

import copy
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib import pyplot as plt

import balcore
from balcore import Index, Ion, Recipe, Spectrum
from balcore.detection import Efficiency, efficiency
from balcore.nmf import factorise
from balcore.population import Assumptions, Fractions, fractions
from balcore.selection import Completeness, FlagLookup, completeness, target_flags

FIRST = "spectra/spec-0001-50000-0001.fits"


def spectra():
    assert balcore.__version__
    first = next(balcore.read(FIRST))
    assert (first.meta["PLATE"], first.meta["FILE"], first.ebv) == (1, FIRST, 0)
    again = Spectrum(
        wavelength=first.wavelength / 10 * u.nm,
        flux=first.flux * 1e-17 * u.erg / u.s / u.cm**2 / u.AA,
        ivar=None,
        z=first.z,
        ebv=0.01,
        meta={"name": "mine"},
    )
    np.testing.assert_allclose(again.flux, first.flux)
    assert "mine" in repr(copy.copy(again))

    pixels = [first.ivar**-1, first.wavelength / (1 + first.z) / 10, first.flux]
    np.savetxt("one.txt", np.transpose(pixels))
    (stated,) = balcore.read(
        paths="one.txt",
        redshifts={"file": ["one.txt"], "best": [first.z], "dust": [0.02]},
        z_column="best",
        ebv="dust",
        listed_only=True,
        air=False,
        rest_frame=True,
        columns=(2, 3, 1),
        noise="variance",
        wavelength_unit="nm",
        flux_unit="1e-17 erg/s/cm2/A",
    )
    np.testing.assert_allclose(stated.wavelength, first.wavelength)
    assert stated.ebv == 0.02

    try:
        next(balcore.read("absent.fits"))
    except balcore.BalcoreError as error:
        message = str(error)
    assert "absent.fits" in message


def one_spectrum():
    spectrum = next(balcore.read(FIRST))
    nv = Ion(name="NV", wavelength=1242.80)
    mini = Index(
        name="MINI",
        slowest=0,
        fastest=20_000,
        width=500,
        threshold=0.85,
        reference=1,
        whole_trough=True,
        min_chi2=2,
        convention="relativistic",
    )
    m = balcore.measure(
        spectrum=spectrum,
        recipe="allen2011",
        components="sdss2026-allen2011",
        smooth=3,
        mask=[(6000, 6100)],
        ions=[nv],
        indices=[mini],
    )
    assert m["MAN_MASK"]
    assert {"BI_NV", "MINI_CIV", "MINI_NV"} < set(m)
    assert len(m) == len(dict(m))
    assert m.spectrum is spectrum
    assert m.continuum.shape == m.continuum_error.shape == m.mask.shape == spectrum.flux.shape
    assert m["CLASS"] in repr(m)

    higher = balcore.measure(spectrum, continuum=1.5 * m.continuum)
    assert higher["BI_CIV"] > m["BI_CIV"]
    assert higher.troughs["ION", "INDEX", "VALUE", "VMIN", "VMAX", "DEPTH"]
    assert np.nanmax(higher.continuum_error) == 0
    for each in (m, higher):
        assert each.plot().axes
    plt.close("all")


def catalogues():
    default = Recipe.named("default")
    assert Recipe.named(default) == default
    assert Recipe.named("weighted2026").components == "sdss2026-weighted"
    mine = replace(default, continuum=replace(default.continuum, noise_floor=0.1))
    assert balcore.find(FIRST, recipe=mine).meta["RECIPE"].endswith("-modified")
    assert Recipe(name="plain", components="sdss2026-allen2011").review.chi2 == 2

    with ThreadPoolExecutor(2) as executor:
        catalogue, troughs = balcore.find(
            paths_or_spectra="spectra",
            redshifts=None,
            recipe="weighted2026",
            components=None,
            smooth=1,
            threads=2,
            executor=executor,
            overrides={"file": [FIRST], "action": ["accept"]},
            ions=[Ion("NV", 1242.80)],
            indices=[Index("FAST", slowest=10_000)],
            troughs=True,
            ebv=0.0,
        )
    assert isinstance(catalogue, Table)
    assert catalogue["REVIEWED"].sum() == 1
    assert catalogue["BI_CIV"].unit == u.km / u.s
    assert set(troughs["ROW"]) >= set(np.flatnonzero(catalogue["BI_CIV"] > 0)) != set()

    given = list(balcore.read("spectra/*-000[12].fits"))
    flux, ivar = (np.array([getattr(each, name) for each in given]) for name in ("flux", "ivar"))
    z = [each.z for each in given]
    for found in (
        balcore.find((given[0].wavelength, flux, ivar, z), recipe="weighted2026"),
        balcore.find(given, redshifts=z, recipe="weighted2026"),
    ):
        np.testing.assert_array_equal(found["AI_CIV"], catalogue["AI_CIV"][:2])


def training():
    components = balcore.train(
        paths_or_spectra="spectra", redshifts=None, recipe="default", seed=1, name="mine", threads=1
    )
    components.write(path="mine.fits", overwrite=True)
    again = balcore.Components.read(path="mine.fits")
    assert (again, again.checksum, again.name) == (components, components.checksum, "mine")
    assert again.recipe == Recipe.named("default").name
    assert again.redshift_bins[-1][1] == np.inf
    assert balcore.find(FIRST, components=again).meta["COMPNAME"] == "mine"

    V = np.outer(np.arange(1, 9), np.arange(1, 7))
    options = {"solver": "hals", "iterations": 50, "tolerance": 0, "seed": 1, "threads": 1}
    W, H = factorise(V=V, n_components=1, weights=np.ones(V.shape), **options)
    np.testing.assert_allclose(W @ H, V, rtol=1e-3)


def targets():
    magnitudes = np.array([[18.6, 18.5, 18.4, 18.3, 18.2], [20.0, 18.6, 18.0, 17.8, 17.7]])
    flags = target_flags(
        magnitudes=magnitudes, errors=np.full((2, 5), 0.02), a_u=0.1, ra=[10, 20], threads=1
    )
    assert (flags > 0).tolist() == [True, False]
    lookup = FlagLookup(magnitudes=magnitudes, flags=flags, threads=1)
    found, agreed = lookup.query(new_magnitudes=magnitudes, fallback=lambda rows: flags[rows])
    assert found.tolist() == flags.tolist()
    assert not agreed.any()


def corrections():
    velocity = np.arange(-20_000, 0, 100.0)
    e = efficiency(
        paths_or_spectra="spectra",
        redshifts=None,
        skies=None,
        profiles=[(velocity, 1 - 0.5 * (np.abs(velocity + v) < 3000)) for v in (8000, 14_000)],
        recipe="default",
        seed=1,
        ion="CIV",
        components=None,
        smooth=1,
        per_bin=3,
        threads=1,
        executor=None,
    )
    e.write(path="e.fits", overwrite=True)
    e = Efficiency.read(path="e.fits")
    assert Efficiency is balcore.Efficiency
    where = {"snr": 5, "z": 1.85, "detector": "P_BAL"}
    assert e.probability(depth=0.5, **where) > 0.5 > e.false_alarms(**where)
    assert e.error(depth=0.5, **where) < 0.5
    assert e.table(detector="BI")["P_DET", "ERR_P_DET", "PROFILE_SPREAD", "DEPTH_OFFSET"]
    assert e.header["ION"] in repr(e)
    assert e.bins["HOSTS"].sum() == len(e.hosts) == e.trials["HOST"].max() + 1

    c = completeness(
        seed=1,
        selection=lambda magnitudes, errors: magnitudes[:, 3] < 20,
        spectrum=lambda wavelength: (wavelength / 1700) ** 0.5,
        extinction=lambda wavelength: 18_000 / wavelength,
        redshifts=[1.6, 2.4],
        magnitudes=[15, 19.9, 20.4],
        realisations=1,
        lookup=True,
        threads=1,
    )
    c.write(path="c.fits", overwrite=True)
    c = Completeness.read(path="c.fits")
    assert Completeness is balcore.Completeness
    assert c.probability(z=2, i=18, ebv=0.05, depth=0.5) > 0.9
    assert e.plot(detector="P_BAL").axes
    assert c.plot().axes
    plt.close("all")

    assumptions = Assumptions(
        slope=2.0,
        blue_share=0.1,
        dust_free=0.8,
        dust_tail=0.05,
        bal_dust=0.05,
        bal_dust_width=0.03,
        evolving_dust=((1.7, 0.02), (4.2, 0.1)),
        luminosity_edges=(45.5, 46.2),
        least_completeness=0.05,
    )
    catalogue = balcore.find("spectra")
    result = fractions(
        catalogue,
        e,
        c,
        seed=1,
        estimator="unfolding",
        detector="P_BAL",
        assumptions=assumptions,
        composites=False,
        compare=catalogue["PLATE", "MJD", "FIBER", "BI_CIV"],
    )
    assert isinstance(result, Fractions)
    assert 0 < result.f_obs < result.f_int
    assert min(result.f_sdss, result.f_obs_err, result.f_sdss_err, result.f_int_err) > 0
    assert result["f_int_deep"] == result.summary["f_int_deep"]
    assert result.quoted("f_sdss") in repr(result)
    assert result.tables["comparison"]
    assert result.notes
    result.write(folder="result", overwrite=True)
    assert json.loads(Path("result/summary.json").read_text())["f_int"] == result.f_int


def commands(run):
    """`run` takes a command's words, and checks that it succeeds."""
    reading = "--ebv 0 --vacuum --wavelength-unit angstrom --flux-unit relative --noise ivar"
    method = "--recipe default --smooth 1 --overrides o.csv --components default"
    Path("o.csv").write_text(f"file,action\n{FIRST},accept\n")
    Path("z.csv").write_text(f"file,best\n{FIRST},2.0\n")
    np.savetxt("rest.txt", [[1400 + n / 4, 1 + n % 2 / 10] for n in range(1200)])
    for line in f"""
        simulate -n 3 -o plain --fraction 0.5 --depths 0.3 0.5 --widths 3000 5000 --seed 1
        simulate -n 3 -o plain --snr 5 9 --z-range 2 2.2 --overwrite
        simulate -n 3 -o universe --universe --high-z-fraction 0.2
        find spectra -o c.fits --continua k.fits --threads 1 --overwrite {method} {reading}
        find spectra -o c.fits --continua k.fits --resume {method} {reading}
        find spectra --output c.csv --redshifts z.csv --z-column best --listed-only
        find rest.txt --z 2 --rest-frame --air --columns 1,2 -o c.ecsv
        plot spectra -o one.png --select 1-50000-2 {method}
        review c.fits -o review.html --limit 2 --folder . --components default --overrides o.csv
        export c.fits --format picca -o forest.fits
        export c.csv --format allen2011 -o table.ecsv
        train spectra -o trained.fits --recipe weighted2026 --name mine --seed 1 --threads 1
        efficiency spectra -o e2.fits --ion SIIV --per-bin 2 --seed 1 --threads 1 {method}
    """.strip().splitlines():
        run(*line.split())


# Too long to run here, or run by the tests of the stored files, so these need only be understood.
OTHER_COMMANDS = """
    completeness -o c.fits --overwrite --lookup --seed 1 --threads 1
    demo -o demo --overwrite --fraction 0.3 -n 100 --seed 1 --threads 1
    efficiency spectra -o e.fits --skies a b --profiles p.csv --scheduler tcp://localhost:8786
    find spectra --scheduler tcp://localhost:8786
    export c.fits --format qsonic -o q.fits --overwrite
    fraction c.fits --efficiency e.fits --completeness c.fits -o result --overwrite --seed 1
    fraction c.fits --efficiency e.fits -o result --estimator allen2011 --detector BI
    fraction c.fits --efficiency e.fits -o result --bal-dust 0.05 --compare g.csv --no-composites
""".strip().splitlines()

PARTS = (spectra, one_spectrum, catalogues, training, targets, corrections)
