import copy
from dataclasses import fields, is_dataclass

import numpy as np

from balcore.catalogue import pipeline
from balcore.catalogue.overrides import Decisions
from balcore.run.settings import make_method
from balcore.spectra.spectrum import Spectrum
from tests.mocks import quasar
from validation.troughs import FlatTrough


def contents(value):
    """All that can be reached from a stage's argument, as text and bytes."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, Spectrum):
        return contents([getattr(value, name) for name in value.__slots__])
    if is_dataclass(value):
        return contents([getattr(value, field.name) for field in fields(value)])
    if isinstance(value, dict):
        return contents(list(value.items()))
    return [contents(each) for each in value] if isinstance(value, list | tuple) else repr(value)


def test_no_stage_alters_what_it_is_given(monkeypatch):
    called = set()

    def watched(stage):
        def run(*arguments):
            before = contents(arguments)
            result = stage(*arguments)
            assert contents(arguments) == before, stage.__name__
            called.add(stage.__name__)
            return result

        return run

    for name, stage in copy.copy(vars(pipeline)).items():
        if type(stage) is type(contents) and stage.__module__.startswith("balcore"):
            monkeypatch.setattr(pipeline, name, watched(stage))

    # An extremely fast trough, with the Si IV partner of a narrow C IV trough inside it.
    fast = quasar(snr=8, trough=FlatTrough(-50_000, -34_000, 0.3))
    fast.flux *= FlatTrough(-12_000, -11_000, 0.6).transmission(fast.wavelength / (1 + fast.z))
    actions, blue = np.array(["bad", "mask", "reject"]), np.array([5500.0, 6000, 4700])
    decisions = Decisions(np.zeros(3, int), actions, blue, blue + 50)
    rows = pipeline.measure_batch([quasar(), fast], make_method(smooth=3), decisions).rows()
    assert rows["BI_EHVO"][1] > 0
    assert rows[["MAN_MASK", "CPF_CIV"]][0].item() == (True, True)
    assert called > {"fit_continua", "normalise", "scan", "scan_ehvo", "index_errors", "classify"}
