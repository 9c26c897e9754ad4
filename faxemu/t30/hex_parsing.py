"""Frames as a user types them: in hex, whole or as information fields alone."""

from faxemu.errors import InputError
from faxemu.t30.capabilities import Extension, parse_extensions
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.mode import Mode


def mode_from_hex(dcs: str, nss: str | None = None) -> Mode:
    """Octets are in the bit order of a Class 1 line. Raises InputError."""
    extensions = parse_extensions(fif_from_hex(nss, "the NSS", Fcf.NSS)) if nss else Extension.NONE
    mode = Mode.from_dcs(fif_from_hex(dcs, "the DCS", Fcf.DCS), extensions)
    if mode is None:
        raise InputError("the DCS needs three octets of information and a Group 3 bit rate")
    return mode


def fif_from_hex(text: str, what: str, *kinds: Fcf) -> bytes:
    """The information field of a frame of one of these kinds. Raises InputError."""
    try:
        octets = bytes.fromhex(text.replace(":", " ").replace(",", " "))
    except ValueError:
        raise InputError(f"{what} must be octets in hex, not {text!r}") from None
    if not octets.startswith(b"\xff"):
        return octets
    frame = Frame.parse(octets)
    if frame is None or frame.fcf not in kinds:
        start = Frame(kinds[0], final=kinds[0] is not Fcf.NSS).octets(x_bit=True).hex(" ")
        raise InputError(f"{what} must start with {start}, as on a Class 1 line")
    return frame.fif
