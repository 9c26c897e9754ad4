"""Many fast calls, each of which must go as it would on an idle computer.

FAXEMU_FAST_CALLS says how many; `python -m benchmarks.fast load` makes it 200.
"""

import os
from itertools import cycle, islice, product

import numpy as np
import pytest

from tests.interop import fax_tiff, programs

pytestmark = pytest.mark.realtime

KINDS = product((programs.send, programs.receive), ("1", "2.0"), ("faxemu", "efax"))
CALLS = islice(enumerate(cycle(KINDS)), int(os.environ.get("FAXEMU_FAST_CALLS", "8")))


@pytest.mark.parametrize(("number", "kind"), list(CALLS))
def test_a_fast_call(fax_rig, tmp_path, number, kind):
    make_call, service_class, program = kind
    pages = [fax_tiff.strip_of_chart(1 + number % 7, 900)]
    rig = fax_rig("basic" if number // 8 % 2 else "ecm", fast=True)
    call, received = make_call(program, rig, pages, tmp_path, service_class)
    assert call.ok
    assert np.array_equal(received, pages)
    ending = "PPS" if call.result.ecm else "EOP"
    assert programs.commands_of(call) == ["DIS", "DCS", "CFR", ending, "MCF", "DCN"]
