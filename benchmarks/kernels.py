"""Each kernel, and the whole of `find`, on mock spectra at each instruction level."""

from itertools import cycle, islice

import balcore
from balcore import _kernels
from balcore.absorption.definitions import BI, CIV
from balcore.absorption.errors import index_errors
from balcore.absorption.hidden_markov import bal_probability
from balcore.absorption.normalisation import normalise
from balcore.absorption.troughs import scan
from balcore.continuum.emission import flux_at_1700
from balcore.continuum.masked_fit import flag_narrow_lines
from balcore.redshift.line_match import match_lines
from balcore.redshift.scan import scan_redshifts
from balcore.run.settings import make_method
from balcore.simulation.survey import plain_survey
from balcore.spectra.batch import to_rest_frame
from balcore.spectra.true_noise import with_true_noise

LEVELS = ("baseline", "avx2", "avx512")
RECIPE = balcore.Recipe.named("default")


def mock_spectra(count):
    """At most 256 differ."""
    return list(islice(cycle(mock.spectrum for mock in plain_survey(256, 0.15, seed=0)), count))


class Kernels:
    """For 256 spectra."""

    params = LEVELS
    param_names = ("level",)

    def setup(self, level):
        _kernels.cap_simd_level(level)
        if _kernels.simd_level() != level:
            raise NotImplementedError(f"this CPU has no {level}")
        self.spectra, self.method = mock_spectra(256), make_method(RECIPE)
        self.batch = to_rest_frame(self.spectra, RECIPE.pixels)
        self.continua = self.method.model.fit(self.batch)
        self.ratio = normalise(self.batch, self.continua, RECIPE.pixels)

    def time_resample(self, level):
        to_rest_frame(self.spectra, RECIPE.pixels)

    def time_narrow_lines(self, level):
        flag_narrow_lines(self.batch, RECIPE.continuum, threads=1)

    def time_true_noise(self, level):
        with_true_noise(self.batch, RECIPE.noise)

    def time_reconstruct(self, level):
        self.method.model.fit(self.batch)

    def time_masked_fit(self, level):
        make_method("weighted2026").model.fit(self.batch)

    def time_normalise(self, level):
        normalise(self.batch, self.continua, RECIPE.pixels)

    def time_scan(self, level):
        scan(self.ratio, CIV, BI)

    def time_bal_probability(self, level):
        bal_probability(self.ratio, CIV, RECIPE.prior)

    def time_index_errors(self, level):
        index_errors(self.ratio, CIV, RECIPE.errors)

    def time_flux_at_1700(self, level):
        flux_at_1700(self.batch, self.continua.continuum, RECIPE.level)

    def time_line_match(self, level):
        components = self.method.components
        match_lines(self.batch, components.template, components.template_first_pixel, RECIPE.match)

    def time_redshift_scan(self, level):
        scan_redshifts(self.batch, self.method.components, RECIPE, everywhere=True)

    def time_find(self, level):
        balcore.find(self.spectra, threads=1)

    def peakmem_find(self, level):
        balcore.find(self.spectra, threads=1)
