"""The narrow FITS reader agrees with astropy, or steps aside."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from balcore.errors import BalcoreError
from balcore.io.content import Content, blaming, load
from balcore.io.fits_file import open_fits
from balcore.io.readers import sdss
from tests import files
from tests.mocks import BOSS, quasar


def check(content):
    """True if the fast reader took the file."""
    try:
        with blaming("fast"):
            fast = sdss.read_fast(content.head)
    except BalcoreError:
        return False
    if fast is None:
        return False
    with open_fits(content) as hdus:
        slow = (sdss.read_spspec if sdss.is_spspec(hdus[0].header) else sdss.read_spec)(hdus)
    for name in ("wavelength", "flux", "ivar", "z", "meta"):
        np.testing.assert_equal(getattr(fast, name), getattr(slow, name))
    return True


@pytest.mark.parametrize(
    "part", [0, *(pytest.param(part, marks=pytest.mark.slow) for part in range(1, 16))]
)
def test_it_takes_every_real_file_and_agrees(data, part):
    paths = sorted((data / "quasars").iterdir())[part::16]
    assert all(check(load(str(path))) for path in paths)


@pytest.fixture(scope="module", params=[files.spec, files.spspec])
def original(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "spectrum.fits"
    content = request.param(path, quasar(wavelength=BOSS[:300])).read_bytes()
    assert check(Content("original", content, len(content)))
    return content


@given(st.data())
def test_a_cut_file(original, data):
    size = data.draw(st.integers(0, len(original)))
    assert not check(Content("cut", original[:size], size)) or size > len(original) - 2880


def test_an_altered_header(original):
    cards = [at for at in range(0, len(original), 80) if original[at + 8 : at + 10] == b"= "]
    random, taken = np.random.default_rng(0), []
    anywhere = np.add.outer(cards, np.arange(32)).ravel()
    digits = [at for at in anywhere if at % 80 > 9 and original[at : at + 1].isdigit()]
    for _ in range(1500):
        altered = bytearray(original)
        altered[random.choice(digits)] = random.choice(list(b"0123456789"))  # often still sound
        for place in random.choice(anywhere, random.integers(3)):
            altered[place] = random.choice(list(b"0123456789-+.' /=EDJKAPT\0\xff"))
        if altered != original:
            taken.append(check(Content("altered", bytes(altered), len(altered))))
    assert 30 < sum(taken) < len(taken) - 30


@pytest.mark.parametrize(
    "card", [b"TSCAL1  = 2.0", b"TZERO1  = 5", b"BSCALE  = 2.0", b"BZERO   = 5"]
)
def test_scaled_data(original, card):
    end = original.index(b"END".ljust(80), original.rfind(b"TTYPE1  = 'flux") + 1)
    altered = original[:end] + card.ljust(80) + b"END".ljust(80) + original[end + 160 :]
    applies = card.startswith(b"T") == (b"TTYPE1" in original)
    assert not (check(Content("scaled", altered, len(altered))) and applies)
