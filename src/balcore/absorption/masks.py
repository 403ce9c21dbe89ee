"""The troughs that a Lyα forest analysis should mask. See cpp/absorption/believed_troughs.hpp."""

import numpy as np

from balcore import _kernels
from balcore.absorption.definitions import AI, CIV, SIIV, Ion
from balcore.absorption.hidden_markov import chain_and_error
from balcore.absorption.normalisation import Normalised
from balcore.absorption.troughs import Troughs, search_for
from balcore.arrays import Booleans
from balcore.recipe import SignificanceRule, TroughPrior


def believed_troughs(
    unsmoothed: Normalised, prior: TroughPrior, rule: SignificanceRule
) -> list[Troughs]:
    """Those with a high posterior probability, in AI's range and at least as wide as AI's.

    Si IV is searched only in spectra that have such a trough of C IV.
    """
    batch = unsmoothed.batch

    def of_ion(ion: Ion, wanted: Booleans) -> Troughs:
        search, (chain, error) = search_for(ion, AI), chain_and_error(unsmoothed, ion, prior)
        found = _kernels.believed_troughs(
            batch, unsmoothed, search, error, wanted.view(np.uint8), chain, rule
        )
        return Troughs(search, "MASK", {}, found)

    civ = of_ion(CIV, np.full(len(batch), True))
    return [of_ion(SIIV, np.bincount(civ.each["spectrum"], minlength=len(batch)) > 0), civ]
