"""Find broad absorption line quasars in survey spectra, after Allen et al. 2011.

>>> catalogue = balcore.find("spectra/", redshifts="redshifts.csv")  # doctest: +SKIP
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from balcore.errors import BalcoreError
from balcore.version import __version__

if TYPE_CHECKING:
    from balcore import detection, nmf, population, selection
    from balcore.absorption.definitions import Index, Ion
    from balcore.catalogue.measurement import Measurement
    from balcore.continuum.components import Components
    from balcore.detection import Efficiency
    from balcore.io.reader import read
    from balcore.recipe import Recipe
    from balcore.run.find import find
    from balcore.run.measure import measure
    from balcore.run.train import train
    from balcore.selection import Completeness
    from balcore.spectra.spectrum import Spectrum

__all__ = [
    "BalcoreError",
    "Completeness",
    "Components",
    "Efficiency",
    "Index",
    "Ion",
    "Measurement",
    "Recipe",
    "Spectrum",
    "__version__",
    "detection",
    "find",
    "measure",
    "nmf",
    "population",
    "read",
    "selection",
    "train",
]

# Each name is imported when it is first used, so that the command line starts at once.
_HOMES = {
    "Completeness": "selection",
    "Components": "continuum.components",
    "Efficiency": "detection",
    "Index": "absorption.definitions",
    "Ion": "absorption.definitions",
    "Measurement": "catalogue.measurement",
    "Recipe": "recipe",
    "Spectrum": "spectra.spectrum",
    "find": "run.find",
    "measure": "run.measure",
    "read": "io.reader",
    "train": "run.train",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'balcore' has no attribute {name!r}")
    module = import_module(f"balcore.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
