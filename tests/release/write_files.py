"""Writes the folder of the release that runs it. It needs a CPU with AVX-512.

git worktree add ../released 37c78bf && make -C ../released .venv/built    # which is 0.1.0
../released/.venv/bin/python -m tests.release.write_files
"""

import contextlib
import inspect
import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import balcore
from balcore import _kernels, cli
from tests.release import golden, inputs
from tests.stand_in import StandIn
from validation.sample import Sample

VERSION = balcore.__version__

# As the review page saves them.
OVERRIDES = """\
FILE,PLATE,MJD,FIBER,TARGETID,CATALOGID,ACTION,ION,WAVE_MIN,WAVE_MAX,FORMATV
"spectra/spec-0001-50000-0001.fits",1,50000,1,-1,-1,accept,"",,,1
"spectra/spec-0001-50000-0002.fits",1,50000,2,-1,-1,mask,"",6000.00,6100.00,1
"spectra/spec-0001-50000-0003.fits",1,50000,3,-1,-1,bad,"",4100.00,4110.00,1
"spectra/spec-0001-50000-0004.fits",1,50000,4,-1,-1,reject,"CIV",4000.00,4400.00,1
"""
COMMANDS = """
    find spectra absent.fits --overrides overrides.csv -o catalogue.fits
    find spectra absent.fits --overrides overrides.csv -o catalogue.ecsv
    find spectra absent.fits --overrides overrides.csv -o catalogue.csv
    train spectra -o components.fits
    find spectra/*-000[12].fits --components components.fits -o two.fits --continua continua.fits
    efficiency spectra --per-bin 2 -o efficiency.fits
    export catalogue.fits --format picca -o picca.fits
    export catalogue.fits --format allen2011 -o table1.csv
    fraction catalogue.fits {corrections} --estimator unfolding -o unfolding
    fraction catalogue.fits {corrections} --estimator allen2011 -o allen2011
""".format(corrections="--efficiency efficiency.fits --completeness completeness.fits")

# What 0.2.0 added.
LATER_OVERRIDES = """\
FILE,PLATE,MJD,FIBER,TARGETID,CATALOGID,ACTION,ION,WAVE_MIN,WAVE_MAX,Z,CLASS,SUBCLASS,FORMATV
"spectra/spec-0001-50000-0001.fits",1,50000,1,-1,-1,unabsorbed,"",4100.00,4200.00,,"","",2
"spectra/spec-0001-50000-0002.fits",1,50000,2,-1,-1,fit_range,"",3900.00,7000.00,,"","",2
"spectra/spec-0001-50000-0003.fits",1,50000,3,-1,-1,redshift,"",,,2.0,"","",2
"spectra/spec-0001-50000-0004.fits",1,50000,4,-1,-1,class,"",,,,"LoBAL","FeLoBAL",2
"""
LATER_COMMANDS = """
    find spectra absent.fits --overrides overrides.csv -o catalogue.fits
    train spectra -o components.fits
    find spectra/*-000[12].fits --components components.fits -o two.fits --continua continua.fits
    efficiency spectra --per-bin 2 -o efficiency.fits
    export catalogue.fits --format picca -o picca.fits
"""


def write_golden_results():
    spectra = Sample().spectra
    kinds = {
        "mocks": golden.of_mocks,
        "single": golden.of_single_mocks,
        "real": lambda recipe: golden.of_real_spectra(recipe, spectra),
    }
    kinds |= {} if VERSION == "0.1.0" else {"marginal": golden.of_marginal_mocks}
    for recipe in (name for name, first in inputs.RELEASED_IN.items() if first == VERSION):
        for kind, results_of in kinds.items():
            levels = []
            for level in golden.LEVELS:
                _kernels.cap_simd_level(level)
                assert _kernels.simd_level() == level
                levels.append(results_of(recipe))
            columns = {name: np.array([each[name] for each in levels]) for name in levels[0]}
            for values in (each for each in columns.values() if each.dtype.kind == "f"):
                # What is nearly the same is made the same, which compresses far better.
                np.copyto(values, values[1], where=np.isclose(values, values[1], 1e-4, 0))
            np.savez_compressed(golden.path_of(recipe, kind), **columns)


def write_first_files():
    Path("overrides.csv").write_text(OVERRIDES)
    grid = {"redshifts": [1.6, 2.0, 2.4], "magnitudes": [15.1, 18.5, 19.05, 19.2, 20.4]}
    balcore.selection.completeness(**grid, realisations=2).write("completeness.fits")
    for line in COMMANDS.strip().splitlines():
        assert cli.main(line.split()) == 0

    # Only Python could add ions and indices, or change a recipe.
    default = balcore.Recipe.named("default")
    modified = replace(default, continuum=replace(default.continuum, noise_floor=0.1))
    mine = {"ions": [balcore.Ion("NV", 1242.8)], "indices": [balcore.Index("MINI", width=500)]}
    table = balcore.find("spectra/*-000?.fits", recipe=modified, **mine)
    table["REMARK"] = "seen twice"
    table.write("with-nv.fits")


def write_later_files():
    Path("overrides.csv").write_text(LATER_OVERRIDES)
    for line in LATER_COMMANDS.strip().splitlines():
        assert cli.main(line.split()) == 0
    balcore.variability(list(inputs.epochs()), output="variability.fits")
    with StandIn() as server:
        wanted = {"name": ["mine", "absent"], "plate": [1, 1], "mjd": [50_000] * 2}
        wanted |= {"fiber": [1, 999], "z": [2.0, 2.1]}
        balcore.download(wanted, "spectra", archive=f"{server.url}/sas")
    Path("spectra/downloads.csv").rename("downloads.csv")


def write_stored_files():
    inputs.write_survey(Path("spectra"))
    {"0.1.0": write_first_files, "0.2.0": write_later_files}[VERSION]()
    shutil.rmtree("spectra")
    for path in sorted(Path().rglob("*.*")):
        if path.suffix not in (".png", ".pdf", ".html"):
            (inputs.FOLDERS[VERSION] / path).parent.mkdir(exist_ok=True)
            shutil.copy(path, inputs.FOLDERS[VERSION] / path)


def write_interface():
    """Every public name, with the arguments of those that take any."""
    interface = {}
    for module in (balcore, balcore.nmf, balcore.detection, balcore.selection, balcore.population):
        for name in module.__all__:
            interface[f"{module.__name__}.{name}"] = getattr(module, name)
    for name, value in list(interface.items()):
        if inspect.isclass(value):
            members = {k: getattr(value, k) for k in vars(value) if not k.startswith("_")}
            interface |= {f"{name}.{k}": v for k, v in members.items() if inspect.isfunction(v)}
    listed = {name: golden.arguments_of(value) for name, value in interface.items()}
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in listed.items())
    (inputs.FOLDERS[VERSION] / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    inputs.FOLDERS[VERSION].mkdir(exist_ok=True)
    write_interface()
    write_golden_results()
    with tempfile.TemporaryDirectory(prefix="survey-") as folder, contextlib.chdir(folder):
        write_stored_files()
