"""Every entry of the table of coders does all that an entry promises."""

import subprocess
import sys

import numpy as np
import pytest

from faxemu.codecs.coder import Choices, Decoded, Hints, Terms, coder_of
from faxemu.codecs.image import Bitmap, ColourOptions, Page, Resolution
from faxemu.codecs.table import CODERS

BLACK = np.tri(64, 1728, dtype=bool)


@pytest.mark.parametrize("coding", CODERS)
def test_a_page_goes_through_each_coder(coding):
    coder, greys = coder_of(coding), np.uint8(255) * ~BLACK
    image = greys if coding.is_contone else Bitmap.from_array(BLACK)
    data = coder.encode(Page(image, Resolution(200, 200)), Choices())

    decoded = coder.decode(data, Hints())
    assert isinstance(decoded, Decoded)
    assert (decoded.coding, decoded.length, decoded.ended) == (coding, len(data), True)
    assert not decoded.damaged and not decoded.flaws
    shown = decoded.image < 128 if coding.is_contone else decoded.image.to_array()
    assert np.array_equal(shown, BLACK)

    assert coder.length(data) == len(data)
    assert not list(coder.check(data, Terms(ColourOptions(), t85_any_stripe=False)))
    assert sum(part.size for part in coder.describe(data)) in (0, len(data))
    recognised = [each for each, entry in CODERS.items() if entry.matches(data)]
    assert recognised == ([coding] if CODERS[coding].signature else [])


def test_the_table_imports_no_coder():
    script = "import sys, faxemu.codecs.table; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
