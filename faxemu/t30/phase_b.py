"""Phase B: building DIS, DTC and DCS with the frames before them, and checking the far end's."""

from __future__ import annotations

from dataclasses import replace
from hmac import compare_digest

from faxemu.findings import Rule, Side
from faxemu.t30.call import CallOptions
from faxemu.t30.capabilities import Capabilities, Extension, build_extensions
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import DIS_OR_DTC
from faxemu.t30.link import Link
from faxemu.t30.messages import Message
from faxemu.t30.mode import Mode
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps

DOES_NOT_RECEIVE = "the caller wants to send a fax, but this end does not receive"
NO_DOCUMENT_HERE = "the caller polled, but this end has no document for it"
NO_DOCUMENT_THERE = "the far end has no document to be polled"

_ADDRESSING = {Fcf.SUB: "subaddress", Fcf.SEP: "polling_address", Fcf.PSA: "polled_subaddress"}
# The frames that carry an address: the attribute of `CallOptions`, and the DIS bit that invites it.
_ADDRESSES = {
    Fcf.SUB: ("subaddress", Field.SUBADDRESS),
    Fcf.SEP: ("polling_address", Field.SELECTIVE_POLLING),
    Fcf.SID: ("password", Field.PASSWORD),
    Fcf.PWD: ("password", Field.PASSWORD),
}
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


def dis_frames(options: CallOptions, has_document: bool) -> list[Frame]:
    capabilities = options.profile.capabilities
    bits = {Field.HAS_DOCUMENT: has_document, Field.RECEIVES: options.incoming is not None}
    bits |= {Field.PASSWORD: True} if options.password else {}
    bits |= {Field.SELECTIVE_POLLING: True} if options.polling_address else {}
    # A DIS that the user gave in hex goes out as it is, trailing octets and all.
    changed = any((field in capabilities.fif) != value for field, value in bits.items())
    fif = capabilities.fif.updated(bits) if changed else capabilities.fif
    return [
        *_non_standard(Fcf.NSF, capabilities.extensions),
        Frame.with_ident(Fcf.CSI, options.own_ident),
        Frame(Fcf.DIS, fif.octets),
    ]


def shortened(dis_message: list[Frame], octets: int) -> list[Frame]:
    """The same without NSF and with a short DIS, for old senders that can read no other.

    It still reaches as far as any bit that invites a subaddress, password or polling address.
    """
    fif = Fif(dis_message[-1].fif)
    needed = [(field.bit + 7) // 8 for _, field in _ADDRESSES.values() if field in fif]
    dis = Frame(Fcf.DIS, fif.limited_to(max([octets, *needed])).octets)
    return [*(frame for frame in dis_message if frame.fcf is Fcf.CSI), dis]


def within_rate(dis_message: list[Frame], bit_rate: float) -> list[Frame]:
    """The same, with a DIS or DTC that offers no faster carrier."""
    *others, offer = dis_message
    ours = Capabilities.from_fif(offer.fif)
    limited = ours.limited_to([each for each in ours.carriers if each.bit_rate <= bit_rate])
    return dis_message if limited is ours else [*others, replace(offer, fif=limited.fif.octets)]


def dtc_frames(options: CallOptions, dis: Capabilities) -> list[Frame]:
    capabilities = options.profile.capabilities
    sent = _address_frames(options, dis, Fcf.SEP, Fcf.PWD)
    announced = (Field.SELECTIVE_POLLING, Field.PASSWORD, Field.SUBADDRESS, Field.HAS_DOCUMENT)
    bits = {field: field in sent for field in announced}
    return [
        *_non_standard(Fcf.NSC, capabilities.extensions & dis.extensions),
        *sent.values(),
        Frame.with_ident(Fcf.CIG, options.own_ident),
        Frame(Fcf.DTC, capabilities.fif.updated(bits).octets),
    ]


def setup_frames(options: CallOptions, dis: Capabilities, mode: Mode) -> list[Frame]:
    """The frames that go before DCS."""
    return [
        *_non_standard(Fcf.NSS, mode.extensions),
        *_address_frames(options, dis, Fcf.SUB, Fcf.SID).values(),
        Frame.with_ident(Fcf.TSI, options.own_ident),
    ]


def dcs_frame(mode: Mode, setup: list[Frame]) -> Frame:
    sent = {frame.fcf for frame in setup}
    bits = {Field.SUBADDRESS: Fcf.SUB in sent, Field.PASSWORD: Fcf.SID in sent}
    return Frame(Fcf.DCS, mode.fif.patched(bits).octets)


def addresses(options: CallOptions, *kinds: Fcf) -> dict[Fcf, str]:
    """Those of SUB, SEP, SID and PWD that the options have a text for, each with its plain name."""
    names = {fcf: _ADDRESSES[fcf][0] for fcf in kinds}
    return {fcf: n.replace("_", " ") for fcf, n in names.items() if getattr(options, n).strip()}


def check_offered(dis: Capabilities, options: CallOptions, *kinds: Fcf) -> None:
    """Raise CallEnded if one of these cannot be sent: without it a fax reaches the wrong hands."""
    for fcf, name in addresses(options, *kinds).items():
        if (field := _ADDRESSES[fcf][1]) not in dis.fif:
            text = f"the far end takes no {name}, so we hung up rather than go on without it"
            raise CallEnded(Outcome.INCOMPATIBLE, f"{text} (its DIS lacks bit {field.bit})")


def _address_frames(options: CallOptions, dis: Capabilities, *kinds: Fcf) -> dict[Field, Frame]:
    """Some machines hang up on an optional frame, so each goes only if needed and invited."""
    return {
        field: Frame.with_ident(fcf, getattr(options, name))
        for fcf, (name, field) in _ADDRESSES.items()
        if fcf in addresses(options, *kinds) and field in dis.fif
    }


def _non_standard(fcf: Fcf, extensions: Extension) -> list[Frame]:
    return [Frame(fcf, build_extensions(extensions), final=False)] if extensions else []


def record_idents(link: Link, message: Message) -> None:
    result = link.trace.result
    for fcf in (Fcf.CSI, Fcf.TSI, Fcf.CIG):
        result.remote_ident = message.ident(fcf) or result.remote_ident
    result.addressing |= {key: text for f, key in _ADDRESSING.items() if (text := message.ident(f))}


def capabilities_in(link: Link, message: Message) -> Capabilities:
    record_idents(link, message)
    dis = Capabilities.from_fif(message.frame.fif, message.extensions)
    if link.modem_rate and not dis.ecm:
        link.note(
            Rule.V34_WITHOUT_ECM, f"ECM is assumed, as V.34 needs it ({message.frame} lacks it)"
        )
        return replace(dis, fif=dis.fif.updated({Field.ECM: True}))
    return dis


def await_dis(link: Link, seconds: float) -> Steps[Capabilities | None]:
    """Listen for DIS or DTC. The far end repeats it unasked, so nothing is sent meanwhile."""
    until = link.now + seconds
    while link.now < until:
        message = yield from link.hear(until, awaited="DIS")
        if not isinstance(message, Message):
            continue
        if message.fcf not in DIS_OR_DTC:
            link.note(
                Rule.UNEXPECTED_FRAME, f"a frame was ignored ({message.frame} in place of DIS)"
            )
        elif len(message.frame.fif) < 2:
            link.note(
                Rule.DIS_TOO_SHORT, f"the offer names no rates ({message.frame} is too short)"
            )
        else:
            return capabilities_in(link, message)
    return None


def validate_dcs(link: Link, options: CallOptions, message: Message, mode: Mode) -> None:
    """Raise CallEnded unless the sender may go on."""
    faults = []
    for field, text in mode.conflicts(options.profile.capabilities):
        link.note(Rule.DCS_OUTSIDE_DIS, text)
        faults += [text] if options.profile.strict or field not in HARMLESS else []
    if mode.lacks_ecm_bit:
        text = f"the sender chose {mode.coding} without the error correction (ECM) that it needs"
        link.note(Rule.DCS_WITHOUT_ECM, text)
        faults += [text] if options.profile.strict else []
    faults += [f"{field.label} is not a page" for field in NO_PAGES if field in mode.fif]
    if faults:
        raise CallEnded(Outcome.INCOMPATIBLE, f"the sender chose a mode that we lack: {faults[0]}")
    if options.incoming is None:
        raise CallEnded(Outcome.INCOMPATIBLE, DOES_NOT_RECEIVE)
    if link.trace.side is Side.ANSWERER:
        demand(message.ident(Fcf.SID), options.password, "password (SID)")


def validate_dtc(options: CallOptions, message: Message) -> None:
    """Raise CallEnded unless the caller may have the document."""
    demand(message.ident(Fcf.SEP), options.polling_address, "polling address (SEP)")
    demand(message.ident(Fcf.PWD), options.password, "password (PWD)")


def lacks_credentials(options: CallOptions, message: Message) -> bool:
    """Whether a frame that we demand, or a SUB that the DCS announces, did not come."""
    if message.fcf is Fcf.DCS:
        fifs = Fif(message.frame.fif), options.profile.capabilities.fif
        has_sub = all(Field.SUBADDRESS in fif for fif in fifs)
        demanded = {Fcf.SID: bool(options.password), Fcf.SUB: has_sub}
    else:
        demanded = {Fcf.PWD: bool(options.password), Fcf.SEP: bool(options.polling_address)}
    return any(is_due and fcf not in message.optional for fcf, is_due in demanded.items())


def demand(given: str | None, wanted: str, what: str) -> None:
    if wanted and not compare_digest((given or "").encode(), wanted.strip().encode()):
        how = "no" if given is None else "the wrong"
        raise CallEnded(Outcome.REFUSED, f"the caller gave {how} {what}")
