"""A DCS and an NSS as a user types them: in hex, as whole frames or information fields alone."""

from faxemu.errors import InputError
from faxemu.t30.extensions import Extension, parse_extensions
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.mode import Mode


def mode_from_hex(dcs: str, nss: str | None = None) -> Mode:
    """Octets are in the bit order of a Class 1 line. Raises InputError."""
    extensions = parse_extensions(_information(nss, Fcf.NSS)) if nss else Extension.NONE
    mode = Mode.from_dcs(_information(dcs, Fcf.DCS), extensions)
    if mode is None:
        raise InputError("the DCS needs three octets of information and a Group 3 bit rate")
    return mode


def _information(text: str, fcf: Fcf) -> bytes:
    try:
        octets = bytes.fromhex(text.replace(":", " ").replace(",", " "))
    except ValueError:
        raise InputError(f"the {fcf.name} must be octets in hex, not {text!r}") from None
    if not octets.startswith(b"\xff"):
        return octets
    frame = Frame.parse(octets)
    if frame is None or frame.fcf is not fcf:
        start = Frame(fcf, final=fcf is Fcf.DCS).octets(x_bit=True).hex(" ")
        raise InputError(f"the {fcf.name} must start with {start}, as on a Class 1 line")
    return frame.fif
