#!/usr/bin/env bash
# Installs balcore as users do, outside the checkout, and measures real spectra with each copy.
# `make test-wheel` runs it, with the wheel's path.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
wheel=$(realpath "$1")
data=${BALCORE_TEST_DATA:-$root/../shared/data}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

measure() {
    "$1/bin/balcore" find "$data/quasars" --redshifts "$data/quasars.csv" -o "$1.fits" 2>"$1.log"
    grep "Measured 725 of 730" "$1.log"
}

echo "The wheel, with no compiler on the PATH and the oldest dependencies that are declared"
"${PYTHON:-python3}" -m venv wheel
oldest=$(wheel/bin/python -c "
import tomllib
print(*tomllib.load(open('$root/pyproject.toml', 'rb'))['project']['dependencies'])" | sed 's/>=/==/g')
# shellcheck disable=SC2086
PATH=$scratch/wheel/bin wheel/bin/pip install -q "$wheel" $oldest
measure wheel
wheel/bin/pip install -q pytest hypothesis $oldest
cp -r "$root/tests" "$root/validation" "$root/benchmarks" .
BALCORE_TEST_DATA=$data wheel/bin/python -m pytest -q --import-mode=importlib -p no:cacheprovider \
    tests/{catalogue,spectra,selection/sdss,figures/test_spectrum.py,cli/test_find.py} \
    tests/population -k "not every_instruction_level"

echo "From a git URL, built with ${OTHER_CXX:=clang++}"
"${PYTHON:-python3}" -m venv source
CC=${OTHER_CXX%++} CXX=$OTHER_CXX source/bin/pip install -q "git+file://$root" pytest hypothesis scikit-learn
measure source
BALCORE_TEST_DATA=$data source/bin/python -m pytest -q --import-mode=importlib -p no:cacheprovider \
    tests/{test_nmf.py,absorption,continuum,selection/test_lookup.py}
