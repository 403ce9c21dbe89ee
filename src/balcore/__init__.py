"""Find broad absorption line quasars in survey spectra, after Allen et al. 2011.

Examples
--------
>>> import balcore
>>> catalogue = balcore.find("mock/spectra")
>>> catalogue["CLASS"][:3].tolist()
['HiBAL', 'non-BAL', 'non-BAL']
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from balcore.errors import BalcoreError
from balcore.version import __version__

if TYPE_CHECKING:
    from balcore import (
        detection as detection,
        nmf as nmf,
        population as population,
        selection as selection,
    )
    from balcore.absorption.definitions import Index as Index, Ion as Ion
    from balcore.catalogue.measurement import Measurement as Measurement
    from balcore.continuum.components import Components as Components
    from balcore.detection import Efficiency as Efficiency
    from balcore.io.read import read as read
    from balcore.recipe import Recipe as Recipe
    from balcore.run.download import download as download
    from balcore.run.find import find as find
    from balcore.run.join import join as join
    from balcore.run.measure import measure as measure
    from balcore.run.train import train as train
    from balcore.run.variability import variability as variability
    from balcore.selection import Completeness as Completeness
    from balcore.spectra.spectrum import Spectrum as Spectrum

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
    "download": "run.download",
    "find": "run.find",
    "join": "run.join",
    "measure": "run.measure",
    "read": "io.read",
    "train": "run.train",
    "variability": "run.variability",
}
__all__ = ["BalcoreError", "__version__", "detection", "nmf", "population", "selection"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'balcore' has no attribute {name!r}")
    module = import_module(f"balcore.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
