"""Pages between us and libspandsp's terminal on G.711."""

import numpy as np
import pytest

from firmware_sim.analogue import Impairments
from tests.dsp import calls
from tests.dsp.gateway import Path, we_receive, we_send

PATHS = {
    "faint and noisy": Path(Impairments(loss=22, noise=28), ppm=100),
    "long, with a loud echo": Path(
        Impairments(loss=12, noise=44), echo=-8, delay=0.2, jitter=0.06, ppm=-100
    ),
    "silence suppressed": Path(jitter=0.04, suppresses_silence=True),
}


@pytest.mark.parametrize("direction", [we_send, we_receive])
@pytest.mark.parametrize(("name", "ecm"), [(name, "echo" in name) for name in PATHS])
def test_a_page_arrives_whole_at_full_speed(direction, name, ecm, tmp_path):
    result, pages = direction(calls.page(), PATHS[name], ecm, tmp_path)
    assert (result.ok, result.bit_rate, result.ecm) == (True, 14400, ecm), result.detail
    assert np.array_equal(pages, [calls.page()])


def test_ecm_mends_what_lost_packets_take(tmp_path):
    result, pages = we_receive(calls.page(), Path(loss=0.01, jitter=0.06), True, tmp_path)
    assert result.ok, result.detail
    assert np.array_equal(pages, [calls.page()])
