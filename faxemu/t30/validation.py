"""Whether a receiver goes along with a DCS, and a polled terminal with a DTC."""

from __future__ import annotations

from hmac import compare_digest

from faxemu.findings import Rule
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf
from faxemu.t30.link import Link, Message
from faxemu.t30.mode import Mode
from faxemu.t30.options import CallOptions
from faxemu.t30.result import Outcome
from faxemu.t30.signals import Side
from faxemu.t30.transceiver import CallEnded

# Selected without an offer, these still make a page that we can read.
HARMLESS = frozenset(
    {
        *(Field.WIDTH, Field.LENGTH, Field.LINE_TIME, Field.LETTER, Field.LEGAL, Field.LARGE_K),
        *(Field.SUBADDRESS, Field.PASSWORD, Field.SELECTIVE_POLLING, Field.UNCOMPRESSED),
        *(Field.MULTIPLE_POLLING, Field.POLLED_SUBADDRESS, Field.ISP, Field.IRA, Field.DUPLEX),
        *(Field.HAS_DATA_FILE, Field.HAS_MIXED_DOCUMENT, Field.SIMPLE_BFT, Field.EXTENDED_BFT),
        *(Field.ALTERNATE_SIDES, Field.CONTINUOUS_SIDES, Field.FLOW_CONTROL),
    }
)
# A DIS given in hex may offer these, but what they carry is no page.
NO_PAGES = tuple(f for f in Field if f.bit in (38, 53, 54, 55, 57, 60, 62, 65, 81, 82, 83, 84))


def validate_dcs(link: Link, options: CallOptions, message: Message, mode: Mode) -> None:
    """Raise CallEnded unless the sender may go on."""
    faults = []
    for field, text in mode.conflicts(options.profile.capabilities):
        link.note(Rule.DCS_OUTSIDE_DIS, text)
        faults += [text] if options.profile.strict or field not in HARMLESS else []
    if mode.lacks_ecm_bit:
        text = f"the DCS selects {mode.coding} without ECM"
        link.note(Rule.DCS_WITHOUT_ECM, text)
        faults += [text] if options.profile.strict else []
    faults += [f"{field.label} is not a page" for field in NO_PAGES if field in mode.fif]
    if options.incoming is None:
        faults.append("a DCS came, but this terminal does not receive")
    if faults:
        raise CallEnded(Outcome.INCOMPATIBLE, faults[0])
    if link.trace.side is Side.ANSWERER:
        _demand(message, Fcf.SID, options.password, "password")


def validate_dtc(options: CallOptions, message: Message) -> None:
    """Raise CallEnded unless the caller may have the document."""
    _demand(message, Fcf.SEP, options.polling_address, "polling address")
    _demand(message, Fcf.PWD, options.password, "password")


def lacks_credentials(options: CallOptions, message: Message) -> bool:
    """Whether a frame that we demand, or a SUB that the DCS announces, did not come."""
    if message.fcf is Fcf.DCS:
        fifs = Fif(message.frame.fif), options.profile.capabilities.fif
        has_sub = all(Field.SUBADDRESS in fif for fif in fifs)
        demanded = {Fcf.SID: bool(options.password), Fcf.SUB: has_sub}
    else:
        demanded = {Fcf.PWD: bool(options.password), Fcf.SEP: bool(options.polling_address)}
    return any(is_due and fcf not in message.optional for fcf, is_due in demanded.items())


def _demand(message: Message, fcf: Fcf, wanted: str, what: str) -> None:
    demand(message.ident(fcf), wanted, f"{what} ({fcf.label})")


def demand(given: str | None, wanted: str, what: str) -> None:
    if wanted and not compare_digest((given or "").encode(), wanted.strip().encode()):
        how = "no" if given is None else "the wrong"
        raise CallEnded(Outcome.REFUSED, f"the caller gave {how} {what}")
