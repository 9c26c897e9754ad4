"""The frames of phase B: DIS, DTC and DCS, and the optional frames that go before them."""

from __future__ import annotations

from dataclasses import replace

from faxemu.findings import Rule
from faxemu.t30.capabilities import Capabilities
from faxemu.t30.extensions import Extension, build_extensions
from faxemu.t30.fields import Field, Fif
from faxemu.t30.frames import Fcf, Frame
from faxemu.t30.grammar import DIS_OR_DTC
from faxemu.t30.link import Link, Message
from faxemu.t30.mode import Mode
from faxemu.t30.options import CallOptions
from faxemu.t30.result import Outcome
from faxemu.t30.transceiver import CallEnded, Steps

_ADDRESSING = {Fcf.SUB: "subaddress", Fcf.SEP: "polling_address", Fcf.PSA: "polled_subaddress"}
_INVITED_BY = {
    Fcf.SUB: Field.SUBADDRESS,
    Fcf.SEP: Field.SELECTIVE_POLLING,
    Fcf.SID: Field.PASSWORD,
    Fcf.PWD: Field.PASSWORD,
}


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
    needed = [(field.bit + 7) // 8 for field in _INVITED_BY.values() if field in fif]
    dis = Frame(Fcf.DIS, fif.limited_to(max([octets, *needed])).octets)
    return [*(frame for frame in dis_message if frame.fcf is Fcf.CSI), dis]


def dtc_frames(options: CallOptions, dis: Capabilities) -> list[Frame]:
    capabilities = options.profile.capabilities
    wanted = {
        Field.SELECTIVE_POLLING: Frame.with_ident(Fcf.SEP, options.polling_address),
        Field.PASSWORD: Frame.with_ident(Fcf.PWD, options.password),
    }
    sent = _offered(wanted, dis)
    bits = {field: field in sent for field in (*wanted, Field.SUBADDRESS, Field.HAS_DOCUMENT)}
    return [
        *_non_standard(Fcf.NSC, capabilities.extensions & dis.extensions),
        *sent.values(),
        Frame.with_ident(Fcf.CIG, options.own_ident),
        Frame(Fcf.DTC, capabilities.fif.updated(bits).octets),
    ]


def setup_frames(options: CallOptions, dis: Capabilities, mode: Mode) -> list[Frame]:
    """The frames that go before DCS."""
    wanted = {
        Field.SUBADDRESS: Frame.with_ident(Fcf.SUB, options.subaddress),
        Field.PASSWORD: Frame.with_ident(Fcf.SID, options.password),
    }
    return [
        *_non_standard(Fcf.NSS, mode.extensions),
        *_offered(wanted, dis).values(),
        Frame.with_ident(Fcf.TSI, options.own_ident),
    ]


def dcs_frame(mode: Mode, setup: list[Frame]) -> Frame:
    sent = {frame.fcf for frame in setup}
    bits = {Field.SUBADDRESS: Fcf.SUB in sent, Field.PASSWORD: Fcf.SID in sent}
    return Frame(Fcf.DCS, mode.fif.updated(bits).octets)


def addresses(options: CallOptions, *kinds: Fcf) -> dict[Fcf, str]:
    """Those of SUB, SEP, SID and PWD that the options have a text for, each with its plain name."""
    known = {
        Fcf.SUB: (options.subaddress, "subaddress"),
        Fcf.SEP: (options.polling_address, "polling address"),
        Fcf.SID: (options.password, "password"),
        Fcf.PWD: (options.password, "password"),
    }
    return {fcf: name for fcf, (text, name) in known.items() if fcf in kinds and text.strip()}


def check_offered(dis: Capabilities, options: CallOptions, *kinds: Fcf) -> None:
    """Raise CallEnded if one of these cannot be sent: without it a fax reaches the wrong hands."""
    for fcf, name in addresses(options, *kinds).items():
        if _INVITED_BY[fcf] not in dis.fif:
            text = f"the far end takes no {name} (its DIS lacks bit {_INVITED_BY[fcf].bit})"
            raise CallEnded(Outcome.INCOMPATIBLE, f"{text}, so the call cannot go on with one")


def _offered(wanted: dict[Field, Frame], dis: Capabilities) -> dict[Field, Frame]:
    """Some machines hang up on an optional frame, so each goes only if needed and offered."""
    return {field: frame for field, frame in wanted.items() if frame.ident and field in dis.fif}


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
        link.note(Rule.V34_WITHOUT_ECM, f"{message.frame} lacks the ECM bit; it is taken as set")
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
            link.note(Rule.UNEXPECTED_FRAME, f"{message.frame} came in place of DIS")
        elif len(message.frame.fif) < 2:
            link.note(Rule.DIS_TOO_SHORT, f"{message.frame} ends before its data rates")
        else:
            return capabilities_in(link, message)
    return None
