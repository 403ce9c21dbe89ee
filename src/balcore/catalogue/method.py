"""Everything that decides a measurement, apart from the spectrum."""

from dataclasses import dataclass

from balcore.absorption.definitions import Index, Ion
from balcore.absorption.multiplets import Multiplet, with_users
from balcore.catalogue.layout import catalogue_layout
from balcore.columns import Layout
from balcore.continuum.components import Components
from balcore.continuum.joint_fit import JointFit
from balcore.continuum.model import ContinuumModel
from balcore.recipe import Recipe


@dataclass(frozen=True)
class Method:
    recipe: Recipe
    components: Components
    model: ContinuumModel
    smooth: int  # pixels in the boxcar
    ions: tuple[Ion, ...]  # the paper's four, then the user's
    user_indices: tuple[Index, ...]
    redshift_model: JointFit | None = None  # None if redshifts are not fitted
    refit_redshift: bool = False  # spectra are measured at their fitted redshifts

    def __post_init__(self) -> None:
        _ = self.layout  # which refuses names that clash

    @property
    def multiplets(self) -> tuple[Multiplet, ...]:
        """The ions that are measured in each outflow."""
        return with_users(self.ions)

    @property
    def layout(self) -> Layout:
        return catalogue_layout(self.ions, self.user_indices, tuple(self.model.columns))
