"""How common BAL quasars really are (§9 of Allen et al. 2011)."""

from balcore.population.fitted.pipeline import infer
from balcore.population.fitted.results import FittedPopulation
from balcore.population.pipeline import fractions
from balcore.population.results import Fractions
from balcore.selection.assumptions import Assumptions

__all__ = ["Assumptions", "FittedPopulation", "Fractions", "fractions", "infer"]
