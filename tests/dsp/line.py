"""What lines and sound cards do to a signal. Each function takes and returns one channel."""

import numpy as np

from faxemu.dsp import transmit
from faxemu.dsp.levels import RATE, unpack
from faxemu.dsp.listener import Listener
from faxemu.voip import g711
from firmware_sim.analogue import Echo, Impairments, impair
from tests.dsp import spandsp

SENT_LEVEL = transmit.LEVEL  # libspandsp's too


def silence(seconds):
    return np.zeros(round(seconds * RATE))


def spaced(*bursts, gap=0.3):
    return np.concatenate(
        [part for burst in bursts for part in (silence(gap), burst)] + [silence(gap)]
    )


def sent(carrier, data, short=False):
    """A burst from libspandsp, or from our own transmitter on a machine that lacks it."""
    if spandsp.is_present():
        return spandsp.modulate(carrier, data, short)
    return transmit.modulate(carrier, data, short_training=short)


def hear(samples, kind=object):
    listener = Listener()
    sounds = listener.feed(samples) + listener.finish()
    return sorted((sound for sound in sounds if isinstance(sound, kind)), key=lambda s: s.t)


def holds_bits(data, part):
    """Whether `part` is in `data`, in step with its octets or not."""
    return unpack(part).tobytes() in unpack(data).tobytes()


def _spectrum(samples):
    size = 1 << (len(samples) + RATE).bit_length()
    return np.fft.rfft(samples, size), np.fft.rfftfreq(size, 1 / RATE), size


def at_level(samples, dbm0):
    return impair(samples, Impairments(loss=SENT_LEVEL - dbm0))


def with_noise(samples, dbm0, seed=1):
    """White noise from 0 to 4 kHz."""
    return impair(samples, Impairments(noise=SENT_LEVEL - dbm0), seed)


def delayed(samples, seconds):
    return np.concatenate([silence(seconds), samples])[: len(samples)]


def with_echo(samples, seconds=0.06, decibels=-25):
    echo = Echo(seconds, decibels)
    echo.put(samples)
    return echo.added_to(samples)


def g711_octets(samples, law="ulaw"):
    return g711.compress(samples, law)


def through_g711(samples):
    return g711.expand(g711_octets(samples), "ulaw")


def with_dropout(samples, at, seconds=0.02):
    times = np.arange(len(samples)) / RATE
    return np.where((times >= at) & (times < at + seconds), 0, samples)


def with_crackle(samples, at, seconds, dbm0=-6):
    """A burst of noise."""
    return samples + with_noise(0 * samples, dbm0) * (
        1 - with_dropout(1 + 0 * samples, at, seconds)
    )


def with_slip(samples, at, count=1):
    return np.delete(samples, round(at * RATE) + np.arange(count))


def turned(samples, radians):
    lines, _, size = _spectrum(samples)
    return (2 * np.fft.ifft(lines, size)[: len(samples)] * np.exp(1j * radians)).real


def shifted(samples, hertz):
    return impair(samples, Impairments(offset=hertz))


def jittered(samples, degrees=10, hertz=60):
    """Phase jitter of so many degrees from peak to peak."""
    swing = np.sin(2 * np.pi * hertz / RATE * np.arange(len(samples)))
    return turned(samples, np.radians(degrees / 2) * swing)


def clocked(samples, ppm):
    """As sent by a clock that is `ppm` fast."""
    return impair(samples, Impairments(clock=ppm))


def sloped(samples, hertz, gains):
    """With these gains in dB at these frequencies, and straight lines between."""
    lines, axis, size = _spectrum(samples)
    return np.fft.irfft(lines * 10 ** (np.interp(axis, hertz, gains) / 20), size)[: len(samples)]


def distorted(samples, severity=1.0):
    """A poor telephone channel: against 1 kHz, 9 dB less at 3 kHz and 5 dB less at 400 Hz, and
    a delay that grows to 2 ms at 600 Hz and 3 kHz."""
    lines, hertz, size = _spectrum(samples)
    loss = np.interp(
        hertz, [0, 200, 400, 1000, 2000, 3000, 3400, 4000], [40, 15, 5, 0, 2, 9, 18, 45]
    )
    delay = 0.002 * np.minimum(((hertz - 1800) / 1200) ** 2, 2.5)
    phase = 2 * np.pi * np.cumsum(delay) * hertz[1]
    response = 10 ** (-severity * loss / 20) * np.exp(-1j * severity * phase)
    return np.fft.irfft(lines * response, size)[: len(samples)]


def everything(samples, level=-35, sign=1):
    """Distortion, echo, a carrier offset, a clock error, a change of level, and mu-law."""
    line = clocked(shifted(with_echo(distorted(samples), 0.037), 7 * sign), 100 * sign)
    return through_g711(at_level(line, level))


def speech(seconds, seed=1):
    """Something like it: syllables of harmonics, on a gliding pitch, under moving formants."""
    random = np.random.default_rng(seed)
    syllables = []
    for _ in range(int(4 * seconds)):
        pitch = np.linspace(*random.uniform(90, 260, 2), RATE // 4)
        formants = random.uniform((300, 900, 2000), (800, 2200, 3000))
        harmonics = np.arange(1, 15)[:, None]
        weights = sum(1 / (1 + ((harmonics * pitch - f) / 90) ** 2) / f for f in formants)
        waves = weights * np.sin(2 * np.pi / RATE * harmonics * np.cumsum(pitch))
        syllables.append(waves.sum(axis=0) * np.hanning(RATE // 4) * random.choice([0, 30, 90]))
    return np.concatenate(syllables)
