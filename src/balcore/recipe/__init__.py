"""Every parameter of the method. Sections are those of Allen et al. 2011.

Wavelengths are rest-frame vacuum Å unless a comment says otherwise, and pixels are 69 km/s wide.
A named recipe never changes once released: a better one gets a new name. So a parameter that is
added must have, in the released recipes, the value that keeps their results. Files that were
written before it existed are read as having that value.
"""

from dataclasses import dataclass, is_dataclass, replace
from typing import TYPE_CHECKING, Any

from balcore.errors import UsageError
from balcore.recipe.absorbers import (
    AbsorberRule,
    CalibrationRule,
    EpochRule,
    NarrowLineRule,
    ShiftRule,
)
from balcore.recipe.catalogue import Flux1700Rule, LineRule, ReviewRule
from balcore.recipe.joint_fit import AbsorptionPrior, ForestRule, JointRule, JointTrainingRule
from balcore.recipe.masked_fit import (
    DEFICIT_MASK,
    ContinuumRule,
    MaskRule,
    NarrowRule,
    SlopeRule,
    TrainingRule,
)
from balcore.recipe.outflows import IronPrior, OutflowPrior
from balcore.recipe.redshift import MatchRule, RedshiftRule, ScanRule
from balcore.recipe.spectra import Band, NoiseRule, PixelRule, Zone
from balcore.recipe.troughs import EhvoRule, ErrorRule, SignificanceRule, TroughPrior

if TYPE_CHECKING:
    from balcore.continuum.model import ContinuumModel

__all__ = [
    "ALLEN2011",
    "DEFICIT_MASK",
    "JOINT2026",
    "NAMED",
    "RECIPES",
    "WEIGHTED2026",
    "AbsorberRule",
    "AbsorptionPrior",
    "Band",
    "CalibrationRule",
    "ContinuumRule",
    "EhvoRule",
    "EpochRule",
    "ErrorRule",
    "Flux1700Rule",
    "ForestRule",
    "IronPrior",
    "JointRule",
    "JointTrainingRule",
    "LineRule",
    "MaskRule",
    "MatchRule",
    "NarrowLineRule",
    "NarrowRule",
    "NoiseRule",
    "OutflowPrior",
    "PixelRule",
    "Recipe",
    "RedshiftRule",
    "ReviewRule",
    "ScanRule",
    "ShiftRule",
    "SignificanceRule",
    "SlopeRule",
    "TrainingRule",
    "TroughPrior",
    "Zone",
    "rebased",
]


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A complete set of parameters for the pipeline.

    Get one with `balcore.Recipe.named`, and vary it with ``dataclasses.replace``. Each attribute
    from ``pixels`` on is itself a frozen dataclass of one stage's numbers; print it to see them.
    Sections (§) are those of Allen et al. 2011.

    Attributes
    ----------
    name : str
        The name that outputs record, as ``RECIPE``.
    components : str
        The name of the shipped components that it uses unless given others.
    model : str
        The continuum model: ``"joint_fit"``, or ``"masked_fit"`` for the NMF fit of §4.
    pixels
        Sky lines and bad pixels (§4.1, §4.8).
    continuum
        The masked fit (§4.3 to §4.7).
    training
        The choice of training spectra, and the masked fit's components (§4.1, §4.2).
    level
        The flux, S/N and luminosity at 1700 Å (§5), and the cosmology.
    line
        The measurement of the C IV emission line.
    match
        The check that the emission lines are at the given redshift.
    prior
        The prior of the hidden Markov model that gives ``P_BAL`` and ``BI_FIT``.
    significance
        Which troughs are more than noise, for ``AI`` and the forest masks.
    outflows
        The prior behind ``CLASS`` and ``SUBCLASS``.
    absorbers
        Which troughs are outflows, where they end, and how they are measured.
    epochs
        The comparison of a quasar's epochs.
    errors
        The noise realisations behind ``ERR_BI`` and ``ERR_AI``.
    ehvo
        The rejection of false troughs at extremely high velocity.
    review
        When a spectrum gets a warning (§4.7), and when two are of one quasar.
    noise
        The check of the stated errors against the flux's scatter.
    redshift
        The fitted redshift, and the probability of being a quasar.
    joint
        The joint fit of emission, calibration and absorption.
    joint_training
        The training of the joint fit's components.

    Examples
    --------
    >>> from dataclasses import replace
    >>> import balcore
    >>> default = balcore.Recipe.named("default")
    >>> mine = replace(default, joint=replace(default.joint, bend=0.01))
    >>> balcore.find("repeats/spectra", recipe=mine).meta["RECIPE"]
    'joint2026-modified'
    """

    name: str
    components: str
    model: "str | ContinuumModel" = "masked_fit"
    pixels: PixelRule = PixelRule()
    continuum: ContinuumRule = ContinuumRule()
    training: TrainingRule = TrainingRule()
    level: Flux1700Rule = Flux1700Rule()
    line: LineRule = LineRule()
    match: MatchRule = MatchRule()
    prior: TroughPrior = TroughPrior()
    significance: SignificanceRule = SignificanceRule()
    outflows: OutflowPrior = OutflowPrior()
    absorbers: AbsorberRule = AbsorberRule()
    epochs: EpochRule = EpochRule()
    errors: ErrorRule = ErrorRule()
    ehvo: EhvoRule = EhvoRule()
    review: ReviewRule = ReviewRule()
    noise: NoiseRule = NoiseRule()
    redshift: RedshiftRule = RedshiftRule()
    joint: JointRule = JointRule()
    joint_training: JointTrainingRule = JointTrainingRule()

    @staticmethod
    def named(name: "str | Recipe") -> "Recipe":
        """Get a recipe by its name.

        Parameters
        ----------
        name : {"default", "joint2026", "weighted2026", "allen2011"} or balcore.Recipe
            ``"default"`` is the newest, and ``"allen2011"`` follows the paper.

        Returns
        -------
        balcore.Recipe
            A recipe that was passed in is returned, with ``-modified`` added to its name if it
            differs from its namesake. But if ``"joint2026"`` has changes that only the masked fit
            can use, they are made to ``"weighted2026"`` instead.

        Examples
        --------
        >>> import balcore
        >>> balcore.Recipe.named("default").name
        'joint2026'
        >>> balcore.Recipe.named("allen2011").model
        'masked_fit'
        """
        if isinstance(name, Recipe):
            if _asks_for_masked_fit(name):
                return rebased(name, WEIGHTED2026)
            unchanged = RECIPES.get(name.name, name) == name
            return name if unchanged else replace(name, name=f"{name.name}-modified")
        if not isinstance(name, str) or name not in RECIPES:
            raise UsageError(f"there is no recipe {name!r}; choose from {', '.join(RECIPES)}")
        return RECIPES[name]


ALLEN2011 = Recipe(name="allen2011", components="sdss2026-allen2011")

WEIGHTED2026 = Recipe(
    name="weighted2026",
    components="sdss2026-weighted",
    continuum=ContinuumRule(
        narrow=NarrowRule(sigmas=4.0, spike_factor=3.0),
        mask=replace(DEFICIT_MASK, sigmas=2.75, depth=0.14, grow=12),
        manual_mask_replaces=False,
        slope=SlopeRule(limit=None, emission_lines=(*SlopeRule().emission_lines, (1600, 1680))),
        weighted=True,
        excess_floor=3.0,
        focus_strength=9.0,
        never_masked=((1570, 1700), (1880, 2250)),
        prior_strength=4.0,
    ),
    training=TrainingRule(
        snr=(2.5, 1000.0),  # noisier spectra would bring in troughs that the screen cannot see
        min_good_pixels=2500,
        common_range=None,
        interpolate=False,
        components=(8, 10),
        shrinkage=0.03,
        smoothing=3.0,
        lines=(((1500, 1600), 81), ((0, 10_000), 301)),
    ),
)

JOINT2026 = replace(
    WEIGHTED2026,
    name="joint2026",
    components="quasars2026-joint",
    model="joint_fit",
    # The fit's own covariance allows for its flaws, so the weak and narrow states need not.
    prior=TroughPrior(
        trough_length=5000.0,
        level_length=3000.0,
        narrow_spacing=25_000.0,
        weak_spacing=500_000.0,
        negligible=0.003,
        depth_offset=-0.002,
    ),
    significance=SignificanceRule(ai_sigmas=4.0),
    outflows=OutflowPrior(enabled=True),
    errors=ErrorRule(never_zero=True),
    noise=NoiseRule(enabled=True),
    redshift=RedshiftRule(enabled=True),
)

NAMED = {recipe.name: recipe for recipe in (JOINT2026, WEIGHTED2026, ALLEN2011)}
RECIPES = {"default": JOINT2026} | NAMED


def rebased(recipe: Recipe, base: Recipe) -> Recipe:
    """`base`, with the changes that turned "joint2026" into `recipe`."""
    if (recipe.joint, recipe.joint_training) != (JOINT2026.joint, JOINT2026.joint_training):
        raise UsageError(
            "the recipe changes parameters of the joint fit, but its other parameters or its "
            "components select the masked fit, which would ignore those changes"
        )
    name = recipe.name.removesuffix("-modified")
    changed = _with_changes(base, JOINT2026, replace(recipe, name=name, model=base.model))
    return Recipe.named(changed)


def _with_changes(base: Any, before: Any, after: Any) -> Any:
    if after == before:
        return base
    if not is_dataclass(before) or type(after) is not type(before):
        return after
    fields = {
        k: _with_changes(getattr(base, k), v, getattr(after, k)) for k, v in vars(before).items()
    }
    return replace(base, **fields)


def _asks_for_masked_fit(recipe: Recipe) -> bool:
    if recipe.model == WEIGHTED2026.model:
        return recipe.components == JOINT2026.components and recipe.noise.enabled
    return recipe.model == JOINT2026.model and _of_masked_fit(recipe) != _of_masked_fit(JOINT2026)


def _of_masked_fit(recipe: Recipe) -> tuple[Any, ...]:
    prior = recipe.prior
    return (
        recipe.continuum,
        recipe.training,
        prior.continuum_floor,
        prior.end_flaw,
        prior.end_pixels,
    )
