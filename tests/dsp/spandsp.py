"""libspandsp's modems and fax terminals through ctypes, in simulated time."""

import ctypes
import functools
import os
from ctypes import CFUNCTYPE, c_char_p, c_float, c_int, c_void_p

import numpy as np
import pytest

from faxemu.dsp.levels import RATE, pack, unpack
from faxemu.t30.carriers import Carrier, Modulation
from tests import needs

GetBit = CFUNCTYPE(c_int, c_void_p)
PutBit = CFUNCTYPE(None, c_void_p, c_int)
ToneReport = CFUNCTYPE(None, c_void_p, c_int, c_int, c_int)
V8Result = CFUNCTYPE(None, c_void_p, c_void_p)
PhaseE = CFUNCTYPE(None, c_void_p, c_void_p, c_int)

END_OF_DATA = -7
BLOCK = 160
V8_SEND_FAX, V8_DATA = 4, 6
V8_V34 = 1 << 11
SPOILT_BLOCKS = (45, 85, 110)  # of a fast burst: enough to break TCF after any training
TONES = {"CNG": 1, "CED": 2, "ANS/": 3, "ANSam": 5}
PREFIXES = {Modulation.V27: "v27ter", Modulation.V29: "v29", Modulation.V17: "v17"}
MODEMS = {Modulation.V27: 1, Modulation.V29: 3, Modulation.V17: 7}


@functools.cache
def library():
    return ctypes.CDLL(needs.library("spandsp"))


def is_present():
    """When CI=true it must be."""
    try:
        return bool(library())
    except pytest.skip.Exception:
        return False


def call(name, *arguments, result=c_int):
    function = getattr(library(), name)
    function.restype = result
    return function(*arguments)


def create(name, *arguments):
    return c_void_p(call(name, None, *arguments, result=c_void_p))


def to_pcm(samples):
    return np.clip(np.rint(samples * 32768), -32768, 32767).astype(np.int16)


def play(name, state, samples):
    pcm = to_pcm(samples)
    for start in range(0, len(pcm), BLOCK):
        block = pcm[start : start + BLOCK]
        call(name, state, block.ctypes.data_as(c_void_p), len(block))


def record(name, state, most):
    pcm = np.zeros(most + BLOCK, np.int16)
    count = 0
    while count < most and (got := call(name, state, pcm[count:].ctypes.data_as(c_void_p), BLOCK)):
        count += got
    return pcm[:count] / 32768


def v21_channel(number=2):
    """An entry of `preset_fsk_specs`, whose entries are a pointer and five integers."""
    table = c_int.in_dll(library(), "preset_fsk_specs")
    return c_void_p(ctypes.addressof(table) + 32 * (number - 1))


def modulate(carrier, data, short=False, echo_protection=False):
    bits = iter(unpack(data).tolist())
    get_bit = GetBit(lambda _: next(bits, END_OF_DATA))
    most = (8 * len(data) // carrier.bit_rate + 4) * RATE
    if carrier is Carrier.V21:
        return record("fsk_tx", create("fsk_tx_init", v21_channel(), get_bit, None), most)
    prefix = PREFIXES[carrier.modulation]
    state = create(f"{prefix}_tx_init", carrier.bit_rate, echo_protection, get_bit, None)
    if short:
        call("v17_tx_restart", state, carrier.bit_rate, echo_protection, True)
    return record(f"{prefix}_tx", state, most)


def demodulate(carrier, *bursts, cutoff=None):
    """The data of each burst. In V.17, those after the first have the short training."""
    bits = []
    put_bit = PutBit(lambda _, bit: bits.append(bit) if bit >= 0 else None)
    if carrier is Carrier.V21:
        play("fsk_rx", create("fsk_rx_init", v21_channel(), 1, put_bit, None), *bursts)
        return [pack(np.array(bits, np.uint8))]
    prefix = PREFIXES[carrier.modulation]
    state = create(f"{prefix}_rx_init", carrier.bit_rate, put_bit, None)
    results = []
    for burst in bursts:
        if cutoff is not None:
            call(f"{prefix}_rx_signal_cutoff", state, c_float(cutoff))
        play(f"{prefix}_rx", state, burst)
        results.append(pack(np.array(bits, np.uint8)))
        bits.clear()
        call(f"{prefix}_rx_restart", state, carrier.bit_rate, carrier.modulation is Modulation.V17)
    return results


def tone(name, seconds):
    state = create("modem_connect_tones_tx_init", TONES[name])
    return record("modem_connect_tones_tx", state, int(seconds * RATE))


def hears_tone(name, samples):
    heard = []
    report = ToneReport(lambda _, code, _level, _delay: heard.append(code))
    state = create("modem_connect_tones_rx_init", TONES[name], report, None)
    play("modem_connect_tones_rx", state, samples)
    return TONES[name] in heard


def v8_negotiation(function, modulations, seconds=6):
    """Both sides of V.8, as samples by (caller, answerer)."""
    ended = V8Result(lambda _user, _result: None)
    parameters = (c_int * 16)(0, TONES["ANSam"], 0, -1, function, modulations)
    ends = [create("v8_init", calling, parameters, ended, None) for calling in (True, False)]
    sound = np.zeros((seconds * RATE // BLOCK, 2, BLOCK), np.int16)
    for blocks in sound:
        for end, block in zip(ends, blocks, strict=True):
            call("v8_tx", end, block.ctypes.data_as(c_void_p), BLOCK)
        for end, block in zip(ends, blocks[::-1], strict=True):
            call("v8_rx", end, block.ctypes.data_as(c_void_p), BLOCK)
    return sound.transpose(0, 2, 1).reshape(-1, 2) / 32768


class Terminal:
    """A fax machine that sends the TIFF file at `path`, or answers and writes it."""

    def __init__(self, path, sending, ecm=False, modulation=Modulation.V17):
        self.code = None
        self.state = create("fax_init", sending)
        self._phase_e = PhaseE(lambda _state, _user, code: setattr(self, "code", code))
        self._t30 = t30 = c_void_p(call("fax_get_t30_state", self.state, result=c_void_p))
        call("fax_set_transmit_on_idle", self.state, True)
        call("t30_set_phase_e_handler", t30, self._phase_e, None)
        call("t30_set_ecm_capability", t30, ecm)
        call("t30_set_supported_compressions", t30, 0x0E)
        call("t30_set_supported_modems", t30, MODEMS[modulation])
        call("t30_set_tx_ident", t30, b"+1 555 0100" if sending else b"+1 555 0199")
        if sending:
            call("t30_set_tx_file", t30, c_char_p(os.fsencode(path)), -1, -1)
        else:
            call("t30_set_rx_file", t30, c_char_p(os.fsencode(path)), -1)

    @property
    def bit_rate(self):
        statistics = (c_int * 32)()
        call("t30_get_transfer_statistics", self._t30, statistics)
        return statistics[0]

    def hear(self, samples):
        play("fax_rx", self.state, samples)

    def read(self, count):
        pcm = np.zeros(count, np.int16)
        call("fax_tx", self.state, pcm.ctypes.data_as(c_void_p), count)
        return pcm / 32768


def fax_call(source, copy, carrier=Carrier.V17_14400, ecm=False):
    """A call between two terminals, as samples by (caller, answerer).

    TCF is spoilt on its way to the answerer, though not in the recording, until
    the caller has stepped down to `carrier`.
    """
    caller = Terminal(source, True, ecm, carrier.modulation)
    answerer = Terminal(copy, False, ecm, carrier.modulation)
    blocks = [(np.zeros(BLOCK),) * 2] * 2
    fast_blocks = 0
    while (caller.code is None or answerer.code is None) and len(blocks) < 30_000:
        forward, back = blocks[-2]
        spectrum = abs(np.fft.rfft(forward)) ** 2
        is_fast = spectrum[30:41].sum() < 0.8 * spectrum.sum()
        fast_blocks = fast_blocks + 1 if is_fast else 0
        if caller.bit_rate > carrier.bit_rate and fast_blocks in SPOILT_BLOCKS:
            forward = -forward[::-1]
        caller.hear(back)
        answerer.hear(forward)
        blocks.append((caller.read(BLOCK), answerer.read(BLOCK)))
    assert (caller.code, answerer.code) == (0, 0)
    return np.array(blocks).transpose(0, 2, 1).reshape(-1, 2)
