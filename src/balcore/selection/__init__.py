"""Which quasars a survey never targeted (§8 of Allen et al. 2011)."""

from balcore.selection.lookup import FlagLookup
from balcore.selection.maps import Completeness
from balcore.selection.model_grid import completeness
from balcore.selection.sdss.target_flags import target_flags
from balcore.selection.survey import Survey

__all__ = ["Completeness", "FlagLookup", "Survey", "completeness", "target_flags"]
