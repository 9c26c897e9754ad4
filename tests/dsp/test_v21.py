"""V.21 at every alignment of its bits with the samples. `benchmarks/dsp.py v21` does more."""

import pytest

from tests.dsp import line, v21


@pytest.mark.parametrize(
    ("twist", "offset", "ratio", "by_line"),
    [(6, 16, 10, True), (-6, -16, 10, False), (0.8, 0, 90, False)],
)
def test_frames_are_read_at_every_alignment(twist, offset, ratio, by_line):
    sounds = list(v21.trials(twist, offset, ratio, by_line))
    assert all(map(v21.recording_reads, sounds))
    assert all(map(v21.live_reads, sounds[::5]))


def test_no_more_frames_are_lost_in_noise_than_by_spandsp():
    sounds = list(v21.trials(3, 16, 4, alignments=range(0, 80, 4)))
    theirs = sum(map(v21.spandsp_reads, sounds))
    assert theirs < len(sounds)  # or the comparison would show nothing
    assert min(sum(map(v21.recording_reads, sounds)), sum(map(v21.live_reads, sounds))) >= theirs


@pytest.mark.parametrize("ppm", [-3000, 3000])
def test_a_bit_rate_that_is_thirty_times_further_off_than_allowed(ppm):
    sound = line.shifted(line.clocked(line.spaced(v21.burst(0, True)), ppm), -1750 * ppm / 1e6)
    assert v21.recording_reads(sound)
    assert v21.live_reads(sound)
