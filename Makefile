# Each target does its own set-up, in .venv. It needs Python 3.11 or later and a C++17 compiler.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := $(wildcard cpp/*/*.?pp)
export OPENBLAS_NUM_THREADS := 1
export OMP_NUM_THREADS := 1
export PIP_DISABLE_PIP_VERSION_CHECK := 1

.PHONY: test demo lint test-peers test-sanitised accuracy closure inference components profiles benchmark benchmark-quick benchmark-scale speed-table
.PHONY: data docs test-slow wheel test-wheel test-portable clean

test: .venv/test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup -m "not peers and not slow"

test-slow: .venv/test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup -m slow

docs: .venv/docs
	rm -rf build/docs docs/gallery docs/reference
	$(BIN)/sphinx-build -q --fail-on-warning --keep-going docs build/docs

demo: .venv/built
	$(BIN)/balcore demo -o demo --overwrite

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(NATIVE) tests/portable/*.cpp benchmarks/*.cpp

# The export in picca and qsonic, and the review page in Chromium, which must be installed.
test-peers: .venv/dev build/forest/ready
	BALCORE_FOREST_PYTHON=$(CURDIR)/build/forest/bin/python $(BIN)/pytest -q -m peers

# The kernels' tests under AddressSanitizer and UBSan, in a build of their own. Needs GCC on Linux.
test-sanitised: .venv/test
	rm -rf build/sanitised
	BALCORE_CXXFLAGS="-O1 -g1 -fno-wrapv -fsanitize=address,undefined -fno-sanitize-recover=all" \
		$(BIN)/pip install -q --no-deps --target build/sanitised \
		--config-settings=--build-option=build --config-settings=--build-option=--force \
		--config-settings=--build-option=--build-base=build/sanitised-objects .
	LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=build/sanitised $(BIN)/python -m tests.sanitised

# The SDSS's part of the real spectra, 200 MB. ARCHIVE=URL names a mirror.
data: .venv/built
	$(BIN)/python -m validation.fetch data $(if $(ARCHIVE),--archive $(ARCHIVE))

# The tests need all of the real data. These make do with what `make data` has fetched.
accuracy closure components profiles: export BALCORE_TEST_DATA ?= $(abspath $(or $(wildcard ../shared/data),data))

accuracy: .venv/built
	$(BIN)/python -m validation build/accuracy

closure: .venv/built
	$(BIN)/python -m validation.closure 10

inference: .venv/built
	$(BIN)/python -m validation.inference

# Released components never change, so these go beside them, not over them.
components: .venv/built
	$(BIN)/python -m validation.components build/components

profiles: .venv/built
	mkdir -p build
	$(BIN)/python -m validation.profiles build/profiles.csv

benchmark: .venv/dev
	$(BIN)/asv machine --yes >/dev/null
	$(BIN)/asv run --python=same --show-stderr --bench '^(?!scale)'

benchmark-scale: .venv/dev
	$(BIN)/asv machine --yes >/dev/null
	$(BIN)/asv run --python=same --show-stderr --bench '^scale'

# It asserts nothing about times: it shows that the benchmarks still run.
benchmark-quick: .venv/dev
	$(BIN)/asv machine --yes >/dev/null
	$(BIN)/asv check --python=same
	$(BIN)/asv run --python=same --quick --show-stderr --bench 'Kernels|Twins|Peak'

speed-table: .venv/dev
	$(BIN)/python -m benchmarks.table

# An sdist, and from it a manylinux wheel, in dist/.
wheel: .venv/release
	rm -rf dist
	$(BIN)/python -m build
	PATH=$(CURDIR)/$(BIN):$$PATH auditwheel repair --wheel-dir dist dist/*-linux_*.whl
	rm dist/*-linux_*.whl

test-wheel: wheel
	PYTHON=$(PYTHON) tests/installed.sh dist/*.whl

test-portable:
	$(PYTHON) tests/portable/check.py

clean:
	rm -rf .asv .venv build demo dist docs/gallery docs/reference src/*.egg-info src/balcore/*.so src/balcore/selection/sdss/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/built: pyproject.toml setup.py $(NATIVE) $(wildcard src/balcore/selection/sdss/*.pyx) | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

# The dependency groups of pyproject.toml, which also says why sparclclient is installed apart.
.venv/test .venv/dev .venv/docs: .venv/built
.venv/test .venv/dev .venv/docs .venv/release: .venv/%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --upgrade "pip>=25.1"
	$(BIN)/pip install -q --group $*
	$(if $(filter test dev,$*),$(BIN)/pip install -q --no-deps "sparclclient~=1.3")
	touch $@

build/forest/ready:
	$(PYTHON) -m venv build/forest
	build/forest/bin/pip install -q picca==9.21.7 qsonic==1.2.2
	touch $@
