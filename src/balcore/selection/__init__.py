"""Which quasars the SDSS never targeted (§8 of Allen et al. 2011)."""

from balcore.selection.lookup import FlagLookup
from balcore.selection.maps import Completeness
from balcore.selection.model_grid import completeness
from balcore.selection.sdss.target_flags import target_flags

__all__ = ["Completeness", "FlagLookup", "completeness", "target_flags"]
