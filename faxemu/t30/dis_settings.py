"""From the capability settings of a profile to the bits of a DIS."""

from faxemu.documents.format import FINE, RESOLUTIONS, STANDARD, SUPERFINE, ULTRAFINE, inch_based
from faxemu.settings import Settings
from faxemu.t30 import fields
from faxemu.t30.capabilities import RESOLUTION_FIELDS, SQUARE_FIELDS
from faxemu.t30.carriers import FAST_MODULATIONS
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf, Frame

Bits = dict[Field, bool | str]

RESOLUTION_NAMES = {
    "standard": STANDARD,
    "fine": FINE,
    "superfine": SUPERFINE,
    "ultrafine": ULTRAFINE,
} | {str(resolution): resolution for resolution in RESOLUTIONS}
COLOUR_NAMES = {
    "colour": Field.COLOUR,
    "full-chroma": Field.FULL_CHROMA,
    "12-bit": Field.TWELVE_BITS,
    "custom-illuminant": Field.CUSTOM_ILLUMINANT,
    "custom-gamut": Field.CUSTOM_GAMUT,
    "plane-interleave": Field.PLANE_INTERLEAVE,
}
PLAIN_CODINGS = ("mh", "mr")
_CODINGS = (*PLAIN_CODINGS, "mmr", "t85", "jbig2", "jpeg", "t43", "t45", "mrcbw", "mrc")
_CODING_NEEDS = {"t43": ["jpeg"], "mrc": ["jpeg"], "t45": ["mrc"], "jbig2": ["mrc", "mrcbw"]}
_MODULATIONS = {modulation.value: modulation for modulation in FAST_MODULATIONS}


def dis_from_hex(settings: Settings, text: str) -> Fif:
    """A whole DIS or DTC as on a Class 1 line, or its information field alone."""
    try:
        octets = bytes.fromhex(text.replace(":", " ").replace(",", " "))
    except ValueError:
        settings.refuse("dis must be octets in hex, such as ff 13 80 00 6e f8 00")
    frame = Frame.parse(octets) if octets[:1] == b"\xff" else Frame(Fcf.DIS, octets)
    if frame is None or frame.fcf not in (Fcf.DIS, Fcf.DTC):
        settings.refuse("dis must start with ff 13 80, in the bit order of a Class 1 line")
    if len(frame.fif) < fields.MANDATORY_OCTETS:
        settings.refuse("dis is too short: its information field needs three octets")
    return Fif(frame.fif)


def dis_from_settings(settings: Settings) -> Fif:
    """Options of a coding that is not listed are checked, but set no bit."""
    codings = _codings(settings)
    bits = _line_bits(settings) | _page_bits(settings)
    bits |= {Field.MR: "mr" in codings, Field.MMR: "mmr" in codings, Field.T85: "t85" in codings}
    bits[Field.T85_ANY_STRIPE] = settings.flag("t85_any_stripe", True) and "t85" in codings
    colour, mrc = _colour_bits(settings, codings, bits), _mrc_bits(settings, codings)
    if "jpeg" in codings:
        bits |= colour
    if codings & {"mrc", "mrcbw"}:
        bits |= mrc
    return Fif().updated(bits).limited_to(settings.number("max_dis_octets", 16, 3, 16))


def _codings(settings: Settings) -> set[str]:
    codings = set(settings.choices("codings", {name: name for name in _CODINGS}))
    for coding, needs in _CODING_NEEDS.items():
        if coding in codings and codings.isdisjoint(needs):
            settings.refuse(f"the coding {coding} needs {' or '.join(needs)} as well")
    if not settings.flag("ecm", True) and (in_frames := codings.difference(PLAIN_CODINGS)):
        settings.refuse(f"the coding {min(in_frames)} needs ecm = true")
    return codings


def _line_bits(settings: Settings) -> Bits:
    modulations = set(settings.choices("modulations", _MODULATIONS))
    codes = [code for code, offered in fields.OFFERED_RATES.items() if set(offered) == modulations]
    if not codes:
        settings.refuse("modulations must be v27, v29, both, or both and v17")
    addressing = settings.flag("addressing", False)
    return {
        Field.RECEIVES: True,
        Field.RATE: "0100" if codes[0] == "0000" else codes[0],
        Field.ECM: settings.flag("ecm", True),
        **dict.fromkeys((Field.SELECTIVE_POLLING, Field.SUBADDRESS, Field.PASSWORD), addressing),
    }


def _page_bits(settings: Settings) -> Bits:
    resolutions = {inch_based(r) for r in settings.choices("resolutions", RESOLUTION_NAMES)}
    units = settings.choices("units", {"metric": Field.METRIC, "inch": Field.INCH})
    line_times = {ms: code for code, ms in sorted(fields.LINE_TIMES_MS.items())}
    return {
        Field.WIDTH: settings.choice("width", "A4", {"A4": "00", "B4": "10", "A3": "01"}),
        Field.LENGTH: settings.choice("length", "A4", {"A4": "00", "B4": "10", "unlimited": "01"}),
        Field.LINE_TIME: settings.choice("line_time_ms", 0, line_times),
        **{field: resolution in resolutions for resolution, field in RESOLUTION_FIELDS.items()},
        # A DIS that names no unit is metric, and can be shorter.
        **dict.fromkeys(units if Field.INCH in units else (), True),
    }


def _colour_bits(settings: Settings, codings: set[str], bits: Bits) -> Bits:
    if codings & {"jpeg", "mrcbw"} and not bits[Field.FINE]:
        settings.refuse("JPEG and MRC need fine among the resolutions")
    colour: Bits = {Field.JPEG: True, Field.T43: "t43" in codings}
    colour |= dict.fromkeys(settings.choices("colour", COLOUR_NAMES), True)
    colour[Field.PLANE_INTERLEAVE] = Field.PLANE_INTERLEAVE in colour and "t43" in codings
    for needed in settings.choices("colour_resolutions", SQUARE_FIELDS):
        if bits.get(needed[0], True):
            colour[needed[-1]] = True
    return colour


def _mrc_bits(settings: Settings, codings: set[str]) -> Bits:
    """JBIG2, T.45 and shared data exist only in Mode 4."""
    mode = settings.number("mrc_mode", 4, 1, 4)
    memories = {0: "00", 1: "01", 2: "10", 32: "11"}
    memory = settings.choice("shared_memory_mb", 32, memories)
    profiles = set(settings.choices("jbig2_profiles", {1: 1, 2: 2, 3: 3}))
    jbig2 = fields.code_of(fields.JBIG2_PROFILES, tuple(sorted(profiles - {1} or profiles)))
    bits: Bits = {
        Field.MRC_MODE: fields.code_of(fields.MRC_MODES, mode),
        Field.PAGE_STRIPES: settings.flag("mrc_page_stripes", True),
        Field.MRCBW: "mrcbw" in codings,
    }
    if mode == 4:
        bits |= {Field.SHARED_MEMORY: memory, Field.T45: "t45" in codings}
        bits[Field.JBIG2_PROFILE] = jbig2 if "jbig2" in codings else False
    return bits
