"""Calls written as text, with correct timing unless the text says otherwise.

    CED DIS DCS TCF CFR page EOP MCF DCN

A signal comes from the side that usually sends it; `a:DCN` and `c:DIS` choose. `TSI,DCS` is one
message, `MCF!` has a bad FCS, `DCS=0062f8` has that field, and `ff0384` is those octets. `+3` waits
so long and `~0.5` sets the next preamble. `TCF=0.8` and `CED=2` give seconds, `page=noisy` names
one of PAGES, `FCD=0,2!,3` sends those frames, `PPS-EOP=0,0,5` gives page, block and frames, and
`PPR=2,3` asks for them. `/short`, `/long` and `/V29_9600` change a fast carrier, and
`FCD=3,4/from-0` numbers those frames as a block of their own.
"""

import functools

import numpy as np

from faxemu.capture.call import Call, Source
from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.codecs.image import Bitmap
from faxemu.findings import Side
from faxemu.t30.carriers import Carrier
from faxemu.t30.ecm import FCD_HEADER, RCP, Pps, ctc_carrier, ppr_frame, second_fcf_octet
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import FCF_BY_LABEL, IDENT_FRAMES, Fcf, Frame
from faxemu.t30.grammar import ONLY_RESPONSES
from faxemu.t30.mode import Mode
from faxemu.t30.signals import CarrierSignal, FrameSignal, ToneSignal

ANSWERERS = ["CED", "CSI", "NSF", "DIS", "CRP", *sorted(fcf.label for fcf in ONLY_RESPONSES)]
BASICS = {Field.RECEIVES: True, Field.FINE: True, Field.LENGTH: "01", Field.LINE_TIME: "111"}


def fif(**changes):
    return Fif().updated(BASICS | {Field[name]: value for name, value in changes.items()}).octets


def dis(**changes):
    return "DIS=" + fif(**{"RATE": "1101", "MR": True, "ECM": True, "MMR": True} | changes).hex()


def dcs(**changes):
    return "DCS=" + fif(**{"RATE": "0001"} | changes).hex()


DEFAULTS = {"DIS": dis()[4:], "DTC": dis()[4:], "DCS": dcs()[4:], "CTC": "0020"}
START = "CED DIS DCS TCF CFR "
ECM_START = f"CED DIS {dcs(ECM=True, MMR=True)} TCF CFR "
END = " EOP MCF DCN"
ECM_END = " PPS-EOP MCF DCN"


@functools.cache
def picture(seed=0, width=1728, height=60):
    """Random dashes. As MMR the usual one fills five ECM frames."""
    dashes = np.random.default_rng(seed).random((height, width // 16)) < 0.05
    return Bitmap.from_array(np.repeat(dashes, 16, axis=1))


def coded(scheme="mh", bitmap=None, **options):
    return reverse_bits(t4.encode(bitmap or picture(), scheme, **options))


def noisy(data, every):
    octets = np.frombuffer(data, np.uint8).copy()
    octets[every:-20:every] ^= 0x5A
    return octets.tobytes()


def flipped(data, every):
    """Single bits, as a noisy line spoils them."""
    octets = np.frombuffer(data, np.uint8).copy()
    octets[every:-20:every] ^= 0x10
    return octets.tobytes()


def from_bits(edit):
    data = t4.encode(picture(), "mh")
    bits = edit(f"{int.from_bytes(data):0{8 * len(data)}b}")
    bits += "0" * (-len(bits) % 8)
    return reverse_bits(int(bits, 2).to_bytes(len(bits) // 8))


EOL = "000000000001"
PAGES = {
    "": coded,
    "other": lambda: coded(bitmap=picture(1)),
    "mr": lambda: coded("mr"),
    "mmr": lambda: coded("mmr"),
    "hit": lambda: noisy(coded(), 500),
    "bit-errors": lambda: flipped(coded(), 200),
    "noisy": lambda: noisy(coded(), 40),
    "nonsense": lambda: b"\xff" * 900,
    "wide": lambda: coded(bitmap=picture(width=2048)),
    "long": lambda: coded(bitmap=Bitmap.blank(1728, 2600)),
    "reversed": lambda: reverse_bits(coded()),
    "unended": lambda: coded(end_marker=False),
    "no-first-eol": lambda: from_bits(lambda bits: bits[len(EOL) :]),
    "late": lambda: from_bits(lambda bits: "1101001110101" * 3 + bits),
    "extra-eol": lambda: from_bits(lambda bits: bits[:300] + bits[300:].replace(EOL, 2 * EOL, 1)),
    "short-rtc": lambda: from_bits(lambda bits: bits.rstrip("0")[: -2 * len(EOL)]),
}


class Script:
    def __init__(self, image, closing):
        self.closing = closing
        self.image = image
        self.records = []
        self.t = 1.0
        self.gap, self.preamble = 0.075, 1.0
        self.carrier, self.is_trained = Carrier.V17_14400, False
        self.sender = Side.CALLER

    def play(self, word):
        if word[0] in "+~":
            setattr(self, "gap" if word[0] == "+" else "preamble", float(word[1:]))
            return
        chosen, _, word = word.rpartition(":")
        word, *options = word.split("/")
        name, _, argument = word.partition("=")
        usual = self.sender.other if name.split(",")[-1].rstrip("!") in ANSWERERS else self.sender
        side = {"a": Side.ANSWERER, "c": Side.CALLER, "": usual}[chosen]
        self.t += self.gap
        if name in ("CED", "CNG"):
            start = self.t
            self.t += float(argument or (3.0 if name == "CED" else 0.5))
            self.records.append(ToneSignal(start, self.t, side, name))
        elif name in ("TCF", "page", "FCD"):
            self.fast(side, name, argument, options)
        else:
            self.message(side, name, argument)
        self.gap, self.preamble = 0.075, 1.0

    def message(self, side, names, argument):
        start = self.t
        self.t += self.preamble
        *firsts, last = names.split(",")
        for name, given in [*((name, "") for name in firsts), (last, argument)]:
            octets = self.octets(name.rstrip("!"), given, side)
            self.frame(side, octets, not name.endswith("!"), Carrier.V21)
        self.t += self.closing
        self.records.append(CarrierSignal(start, self.t, side, Carrier.V21))

    def octets(self, name, argument, side):
        if name[0].islower():
            return bytes.fromhex(name)
        numbers = [int(n) for n in argument.split(",") if n and name[:2] == "PP"]
        if name.startswith("PPS-"):
            frame = Pps(FCF_BY_LABEL[name[4:]], *(numbers or (0, 0, len(self.chunks)))).frame()
        elif name.startswith("EOR-"):
            frame = Frame(Fcf.EOR, second_fcf_octet(FCF_BY_LABEL[name[4:]]))
        elif name == "PPR":
            frame = ppr_frame(numbers, len(self.chunks))
        elif FCF_BY_LABEL[name] in IDENT_FRAMES:
            frame = Frame.with_ident(FCF_BY_LABEL[name], argument or "+1 555 0177")
        else:
            field = bytes.fromhex(argument or DEFAULTS.get(name, ""))
            frame = Frame(FCF_BY_LABEL[name], field, final=name != "NSF")
        if frame.fcf is Fcf.DCS and (mode := Mode.from_dcs(frame.fif)):
            self.carrier, self.sender = mode.carrier, side
        elif frame.fcf is Fcf.CTC:
            self.carrier, self.is_trained = ctc_carrier(frame) or self.carrier, False
        return frame.octets(side is Side.CALLER)

    def frame(self, side, octets, good, carrier):
        start = self.t
        self.t += 8 * (len(octets) + 3) / carrier.bit_rate
        self.records.append(FrameSignal(start, self.t, side, octets, good, carrier))

    @property
    def chunks(self):
        return [self.image[at : at + 256] for at in range(0, len(self.image), 256)]

    def fast(self, side, name, argument, options):
        carrier = next((Carrier[o] for o in options if o[0] == "V"), self.carrier)
        short = "short" in options or (self.is_trained and name != "TCF" and "long" not in options)
        start, data, self.is_trained = self.t, b"", True
        self.t += carrier.training_seconds(short)
        if name == "TCF":
            data = bytes(int(float(argument or 1.5) * carrier.bit_rate / 8))
            data = noisy(data, 50) if "noisy" in options else data
        elif name == "page":
            data = PAGES[argument]()
        else:
            self.block(side, argument, options, carrier)
        self.t += 8 * len(data) / carrier.bit_rate
        self.records.append(CarrierSignal(start, self.t, side, carrier, short, data))

    def block(self, side, argument, options, carrier):
        for item in argument.split(",") if argument else map(str, range(len(self.chunks))):
            number = int(item.rstrip("!"))
            data = self.chunks[number]
            data = data[:100] if "cut" in options else data[::-1] if "changed" in options else data
            number -= int(argument[0]) if "from-0" in options else 0
            self.frame(side, FCD_HEADER + bytes([number]) + data, "!" not in item, carrier)
        for octets in [FCD_HEADER] * ("bare" in options) + [RCP] * (3 - 2 * ("one-rcp" in options)):
            self.frame(side, octets, True, carrier)


def call(text, source=Source.LINE, image=None, closing=0.0):
    """`image` is what the FCD frames carry. Flags end each message for `closing` seconds."""
    script = Script(image or coded("mmr"), closing)
    for word in text.split():
        script.play(word)
    return Call(source, script.records)
