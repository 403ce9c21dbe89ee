"""The model families that the data cannot tell apart, or not beyond doubt."""

import numpy as np

from balcore.population.fitted.fit import Family

ADOPTED = Family("adopted")
_CURVE, _GREY, _SHAPE = "the extinction curve", "grey extinction", "the shape of the dust"
_SLOPE, _LUMINOSITY = "BAL quasars' own colour", "luminosity"
_ONE_DUST = {"mean_by_strength": 0, "shape_by_strength": 0}

# The spread among those of one question is its share of the error.
OTHERS = (
    Family("the quasar extinction curve", _CURVE, {"curve": 0, "flattening": 0}),
    Family("the SMC's extinction curve", _CURVE, {"curve": 1, "flattening": 0}),
    # Colours cannot show dust that dims all wavelengths alike. These move R_V by 1.
    Family("greyer dust", _GREY, grey=1),
    Family("less grey dust", _GREY, grey=-1),
    Family("dust with an exponential tail", _SHAPE, {"dust_tail": 0}),
    Family("dust with a Gaussian tail", _SHAPE, {"dust_tail": np.log(2)}),
    Family("the same dust for all troughs", _SHAPE, _ONE_DUST),
    Family("BAL quasars bluer by 0.1 in index", _SLOPE, {"bal_slope": -0.1}),
    Family("BAL quasars redder by 0.1 in index", _SLOPE, {"bal_slope": 0.1}),
    Family("a luminosity function with no bend", _LUMINOSITY, {"luminosity_bend": 0}),
    Family("a fraction that does not depend on luminosity", _LUMINOSITY, {"bal_trend": 0}),
)
