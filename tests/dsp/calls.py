"""Recordings of whole calls, and what the analysis makes of them."""

import functools
import gzip
import subprocess
import sys
import tempfile
import wave
from dataclasses import replace
from pathlib import Path

import numpy as np

import firmware_sim
from faxemu.analysis.analyser import analyse
from faxemu.analysis.examine import examine
from faxemu.capture.importers import read_capture
from faxemu.dsp.levels import RATE
from faxemu.t30.carriers import Carrier
from faxemu.t30.frames import frame_name
from faxemu.t30.profile import load_profile
from faxemu.t30.signals import FrameSignal
from tests import needs
from tests.dsp import spandsp
from tests.interop import fax_tiff


def page():
    return fax_tiff.strip_of_chart(4, rows=60)


def spandsp_call(black, carrier=Carrier.V17_14400, ecm=False):
    """Samples by (caller, answerer) of a call that sends these black pixels."""
    with tempfile.TemporaryDirectory() as folder:
        source = fax_tiff.write(Path(folder, "in.tif"), [black])
        return spandsp.fax_call(source, Path(folder, "out.tif"), carrier, ecm)


def own_call(black, carrier, ecm):
    profile = load_profile("ecm" if ecm else "basic")
    ends = {"sender": replace(profile, carriers=(carrier,)), "receiver": load_profile("ecm")}
    with tempfile.TemporaryDirectory() as folder:
        source, capture = fax_tiff.write(Path(folder, "in.tif"), [black]), Path(folder, "call.wav")
        assert firmware_sim.loopback(source, Path(folder, "out.tif"), capture=capture, **ends).ok
        return np.pad(read_wav(capture).reshape(-1, 2), ((RATE // 25, 0), (0, 0)))


@functools.cache
def recording(carrier=Carrier.V17_14400, ecm=False):
    """A call that sends `page()`, between libspandsp's terminals if it is there."""
    sound = (spandsp_call if spandsp.is_present() else own_call)(page(), carrier, ecm)
    sound.flags.writeable = False
    return sound


def write_wav(path, sound, rate=RATE):
    with wave.open(str(path), "wb") as file:
        file.setparams((sound.shape[1] if sound.ndim == 2 else 1, 2, rate, 0, "NONE", ""))
        file.writeframes(spandsp.to_pcm(sound).tobytes())
    return path


def read_wav(path):
    """A file of 16 bits. Its channels are left interleaved."""
    opener = gzip.open if str(path).endswith(".gz") else open
    with opener(path, "rb") as stream, wave.open(stream, "rb") as file:
        return np.frombuffer(file.readframes(file.getnframes()), "<i2") / 32768


def sox(source, target, *options, effects=()):
    subprocess.run([needs.tool("sox"), "-R", "-V1", source, *options, target, *effects], check=True)
    return target


def faxemu(*arguments):
    command = [sys.executable, "-m", "faxemu", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=100).stdout


def only_call(path):
    (call,) = read_capture(path)
    return call


def frames_of(call):
    """The V.21 frames as one text: the caller's in capitals, the answerer's in small letters."""
    frames = [s for s in call.signals if isinstance(s, FrameSignal) and s.carrier is Carrier.V21]
    names = [(frame_name(frame.octets) if frame.good else "BAD", frame.side) for frame in frames]
    return " ".join(name if side == "caller" else name.lower() for name, side in names)


def pages_of(call):
    """The black pixels of each page."""
    pages = [received.page for _, received in analyse(call).decode() if received and received.page]
    return [np.unpackbits(page.image.rows, axis=1).astype(bool) for page in pages]


def holds_page(call, black=None):
    return np.array_equal(pages_of(call), [page() if black is None else black])


def findings_of(call):
    return {finding.rule: finding.text for finding in call.findings}


def accusations(call):
    """The rules that the analysis is sure were broken."""
    return [f.rule for f in examine(call).findings if not f.unsure and f.severity != "note"]


def figure(call, name, text=""):
    """The first such measurement."""
    return next(m.value for m in call.measurements if m.name == name and text in m.text)
