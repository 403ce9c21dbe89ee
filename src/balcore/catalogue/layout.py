"""The order of the catalogue's columns. Each is declared by the stage that fills it."""

from dataclasses import replace
from functools import lru_cache

from balcore.absorption import ehvo, errors, hidden_markov, troughs
from balcore.absorption.definitions import IONS, Index, Ion
from balcore.catalogue import (
    classification,
    description,
    object_ids,
    overrides,
    primary,
    status,
    warnings,
)
from balcore.columns import REAL, SPEED, Column, Layout
from balcore.continuum import emission, masked_fit
from balcore.errors import UsageError
from balcore.redshift import fit, line_match
from balcore.spectra import true_noise

_OPENING = (
    *(*description.IDENTITY, *status.COLUMNS, *classification.COLUMNS, primary.PRIMARY),
    object_ids.OBJECT_ID,
    *(*description.PROPERTIES, *emission.COLUMNS, *description.FLAGS),
    *(*masked_fit.COLUMNS, overrides.MAN_MASK),
)
_FOR_EACH_ION = (
    *(troughs.BI_COLUMNS[0], errors.ERR_BI, *troughs.BI_COLUMNS[1:], *hidden_markov.COLUMNS),
    *(troughs.INDEX_COLUMNS[0], errors.ERR_AI, *troughs.INDEX_COLUMNS[1:]),
    *(*troughs.COVERAGE_COLUMNS, *overrides.ION_COLUMNS),
)
_CLOSING = (
    *(*ehvo.COLUMNS, *fit.COLUMNS, *line_match.COLUMNS, *warnings.COLUMNS, *true_noise.COLUMNS),
    *(*masked_fit.REVIEW_COLUMNS, overrides.REVIEWED, warnings.REVIEW_SCORE),
)


@lru_cache(maxsize=8)
def catalogue_layout(
    ions: tuple[Ion, ...] = IONS, user_indices: tuple[Index, ...] = (), diagnostics: Layout = ()
) -> Layout:
    """The masked fit's columns are there with any model. Another model's columns come last."""
    added = [
        Column(index.name, REAL, "an index of the user's own", SPEED) for index in user_indices
    ]
    by_ion = [replace(c, name=f"{c.name}_{i.name}") for i in ions for c in (*_FOR_EACH_ION, *added)]
    layout = (*_OPENING, *by_ion, *_CLOSING)
    layout += tuple(column for column in diagnostics if column not in layout)
    names = [column.name.upper() for column in layout]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"two columns would be called {repeated[0]}; rename the ion or index")
    return layout
