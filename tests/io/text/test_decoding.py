import numpy as np
import pytest

from balcore.errors import BalcoreError
from balcore.io.text.decoding import decode

TEXTS = [
    "name|z|i\n" + "Å 1|1.443|\n|2.134|6.78\n" * 9,
    "1 2\n3 4\n",
    "wavelength (Å),flux\n4000,1\n",
    "λ,flux,σ\n1,2,3\n",
    "name,z\nÉÈÀ,2.1\n",
    "name\tz\n類星体\t2.1\n",
    "+---+---+\n| a | b |\n+===+===+\n| 1 | 2 |\n",
    "name,z,note\n" + "J1+2,2.1,\n" * 3000 + "J3,2.2,café \N{EN DASH} 5 €\n",
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_text(encoding):
    for text in (each + ending for each in TEXTS for ending in ("", "\n")):
        if text.encode(encoding, "ignore").decode(encoding) == text:
            assert decode(text.encode(encoding)) == text


def test_a_byte_that_windows_has_no_letter_for_spoils_no_number():
    assert decode("# in Å\n4000 1.5\n".encode("mac-roman")).endswith("\n4000 1.5\n")


@pytest.mark.parametrize(
    "data", [bytes(100), np.random.default_rng(0).bytes(3000), np.arange(9.0).tobytes()]
)
def test_what_is_not_text_is_refused(data):
    with pytest.raises(BalcoreError, match="neither FITS nor a text table"):
        decode(data)
