#!/usr/bin/env bash
# Installs balcore as users do, outside the checkout, and runs the main commands with each copy.
# `make test-wheel` runs it, with the wheel's path.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
wheel=$(realpath "$1")
data=${BALCORE_TEST_DATA:-$root/../shared/data}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# Real spectra give a catalogue and their changes, and a mock universe gives back its fraction.
run_commands() (
    mkdir "$1-results" && cd "$1-results"
    PATH=$scratch/$1/bin:$PATH
    real=("$data/quasars" --redshifts "$data/quasars.csv")
    balcore find "${real[@]}" -o catalogue.fits
    balcore variability "${real[@]}" -o changes.fits --plots pictures
    balcore simulate --universe -n 4000 --fraction 0.4 -o universe
    balcore find universe/spectra --redshifts universe/truth.ecsv --keep PSFMAG -o targets.fits
    balcore efficiency universe/spectra --per-bin 10 -o efficiency.fits
    balcore infer targets.fits --efficiency efficiency.fits -o result
    python - <<'PYTHON'
import json, pathlib, sys
from astropy.table import Table
import balcore

assert balcore.__file__.startswith(sys.prefix)
assert (Table.read("catalogue.fits", hdu=1)["STATUS"] == "ok").sum() == 725
assert (Table.read("changes.fits", hdu=1)["CHANGE"] == "weaker").sum() == 1
assert any(pathlib.Path("pictures").glob("*.png"))
fitted = json.loads(pathlib.Path("result/summary.json").read_text())
assert abs(fitted["f_int"] - 0.4) < fitted["f_int_err"] < 0.15
PYTHON
)

echo "The wheel, with no compiler on the PATH and the oldest dependencies that are declared"
"${PYTHON:-python3}" -m venv wheel
oldest=$(wheel/bin/python -c "
import tomllib
print(*tomllib.load(open('$root/pyproject.toml', 'rb'))['project']['dependencies'])" | sed 's/>=/==/g')
# shellcheck disable=SC2086
PATH=$scratch/wheel/bin wheel/bin/pip install -q "$wheel" $oldest
run_commands wheel
# shellcheck disable=SC2086
wheel/bin/pip install -q pytest hypothesis astroquery specutils 'pyarrow==16.*' $oldest
cp -r "$root/tests" "$root/validation" "$root/benchmarks" .
BALCORE_TEST_DATA=$data wheel/bin/python -m pytest -q --import-mode=importlib -p no:cacheprovider \
    tests/{catalogue,spectra,selection/sdss,figures/test_spectrum.py,cli/test_find.py} \
    tests/{population,release} -k "not every_instruction_level"

echo "From a git URL, built with ${OTHER_CXX:=clang++}"
"${PYTHON:-python3}" -m venv source
CC=${OTHER_CXX%++} CXX=$OTHER_CXX source/bin/pip install -q "git+file://$root"
run_commands source
source/bin/pip install -q pytest hypothesis pandas scikit-learn
BALCORE_TEST_DATA=$data source/bin/python -m pytest -q --import-mode=importlib -p no:cacheprovider \
    tests/{test_nmf.py,absorption,continuum,selection/test_lookup.py,release/test_golden.py}
