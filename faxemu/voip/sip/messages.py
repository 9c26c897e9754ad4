"""SIP messages (RFC 3261 clause 7).

Addresses and Via fields are kept as text, because they must go back to the peer unaltered, and
real ones often break the grammar in harmless ways.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from urllib.parse import quote, unquote

from sipmessage import Headers
from sipmessage.message import COMPACT_FORMS

from faxemu.voip.addresses import SipFlow, SocketAddress, parse_address
from faxemu.voip.sip.framing import END_OF_HEAD, LARGEST_MESSAGE

Fields = Sequence[tuple[str, str]]

REASONS = {
    100: "Trying",
    180: "Ringing",
    200: "OK",
    400: "Bad Request",
    403: "Forbidden",
    405: "Method Not Allowed",
    416: "Unsupported URI Scheme",
    420: "Bad Extension",
    422: "Session Interval Too Small",
    480: "Temporarily Unavailable",
    481: "Call Does Not Exist",
    482: "Loop Detected",
    486: "Busy Here",
    487: "Request Terminated",
    488: "Not Acceptable Here",
    491: "Request Pending",
    500: "Server Internal Error",
    503: "Service Unavailable",
    505: "Version Not Supported",
    513: "Message Too Large",
}
COMPACT_NAMES = {"Via": "v", "From": "f", "To": "t", "Call-ID": "i", "Content-Length": "l"}
# A string that is never closed runs to the end. To fail there would make a search quadratic.
_QUOTED = r'"(?:[^"\\]|\\.?)*+"?'
_QUOTED_STRING = re.compile(_QUOTED)
_LIST_ITEM = re.compile(rf'(?:{_QUOTED}|<[^<>]*+>|[^,"<])++')
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
_FOLD = re.compile(r"\n[ \t]+")
_STATUS_LINE = re.compile(r"SIP/2\.0 ([1-6][0-9][0-9])(?: (.*))?", re.I)
_REQUEST_LINE = re.compile(r"[!-~]+ +([A-Z][\w+.-]*:\S+) +SIP/(\d+\.\d+) *", re.I)
_NO_FLOW = SipFlow(SocketAddress("", 0))


class Refusal(NamedTuple):
    """Why we do not take a request. `cause` is for the log, and `fields` for the response."""

    status: int
    cause: str
    fields: Fields = ()


@dataclass(frozen=True)
class SipMessage:
    """A request or a response that has arrived. Without a `fault` it has every mandatory field."""

    flow: SipFlow
    size: int
    status: int  # 0 for a request
    reason: str
    method: str  # in a response, that of its request
    sequence: int
    call_id: str
    headers: Headers
    body: bytes
    uri: str = ""  # of a request
    fault: Refusal | None = None

    def field(self, name: str) -> str:
        return self.headers.get(name) or ""

    def items(self, name: str) -> list[str]:
        """The items of a field that is a list, whether they come on one line or on several."""
        lines = self.headers.getlist(name)
        return [text for line in lines for item in list_items(line) if (text := item.strip())]

    def seconds(self, name: str) -> int | None:
        return whole_number(self.field(name).partition(";")[0])

    def requires(self, extension: str) -> bool:
        return extension in map(str.lower, self.items("Require"))

    @property
    def via(self) -> str:
        """The first, which names the sender."""
        return next(iter(self.items("Via")), "")

    @property
    def branch(self) -> str:
        return parameter(self.via, "branch") or ""

    @property
    def from_tag(self) -> str:
        return parameter(self.field("From"), "tag") or ""

    @property
    def to_tag(self) -> str:
        return parameter(self.field("To"), "tag") or ""

    @property
    def status_text(self) -> str:
        return f"SIP {self.status} {printable(self.reason)}".rstrip()


def parse_message(data: bytes, flow: SipFlow = _NO_FLOW, *, whole: bool = False) -> SipMessage:
    """Whatever can be read of a message, however broken it is.

    `whole` keeps a body beyond its Content-Length, as in a capture that was edited.
    """
    head, *bodies = END_OF_HEAD.split(data[:LARGEST_MESSAGE].lstrip(b"\r\n"), maxsplit=1)
    text = _FOLD.sub(" ", head.decode("utf-8", "replace").replace("\r\n", "\n"))
    text, control_characters = _CONTROL_CHARACTER.subn("", text)
    first, *lines = text.split("\n")
    headers = Headers()
    for name, _, value in (line.partition(":") for line in lines):
        name = name.rstrip(" \t")
        headers.add(COMPACT_FORMS.get(name.lower(), name), value.strip())
    digits, _, method = " ".join((headers.get("CSeq") or "").split()).partition(" ")
    sequence = int(digits) if digits.isdecimal() and len(digits) <= 10 else None
    response, request = _STATUS_LINE.fullmatch(first), _REQUEST_LINE.fullmatch(first)
    status, reason = (int(response[1]), response[2] or "") if response else (0, "")
    named = method if response else first.partition(" ")[0]
    call_id, body = headers.get("Call-ID") or "", b"".join(bodies)
    length = whole_number(headers.get("Content-Length", str(len(body))))
    fields = (
        status,
        reason,
        named,
        sequence or 0,
        call_id,
        headers,
        body if whole else body[:length],
    )
    message = SipMessage(flow, len(data), *fields, uri=request[1] if request else "")
    missing = [name for name in ("Via", "From", "To", "Call-ID") if not message.items(name)]
    if len(data) > LARGEST_MESSAGE:
        fault = Refusal(513, f"it is longer than {LARGEST_MESSAGE} octets")
    elif not (response or request):
        fault = Refusal(400, "its first line is malformed")
    elif request and request[2] != "2.0":
        fault = Refusal(505, "it is not SIP/2.0")
    elif control_characters or not all(":" in line for line in lines):
        fault = Refusal(400, "a header is malformed")
    elif missing:
        fault = Refusal(400, f"it has no {missing[0]}")
    elif sequence is None or not method or method != named:
        fault = Refusal(400, "its CSeq is missing or wrong")
    elif not bodies or length is None or length > len(body):
        fault = Refusal(400, "it is cut short, or its Content-Length is wrong")
    else:
        return message
    return replace(message, fault=fault)


def compose(first_line: str, fields: Fields, body: bytes = b"", *, compact: bool = False) -> bytes:
    fields = [*fields, *[("Content-Type", "application/sdp")] * bool(body)]
    fields.append(("Content-Length", str(len(body))))
    if compact:
        lines = [f"{COMPACT_NAMES.get(name, name)}:{value}" for name, value in fields]
    else:
        lines = [f"{name}: {value}" for name, value in fields]
    return "\r\n".join([first_line, *lines, "", ""]).encode() + body


def compose_response(
    request: SipMessage,
    status: int,
    tag: str,
    fields: Fields = (),
    body: bytes = b"",
    *,
    compact: bool = False,
) -> bytes:
    """A response (8.2.6), whose first Via says where the request came from (RFC 3581)."""
    top, *others = request.items("Via") or [""]
    host, port = request.flow.address
    top, has_rport = re.subn(r";\s*rport\s*(?=;|$)", f";rport={port}", top, count=1, flags=re.I)
    sender = sent_by(top)
    if has_rport or sender is None or sender.host != host:
        top += f";received={host}"
    to = request.field("To") + ("" if request.to_tag or status == 100 else f";tag={tag}")
    copied = [("Via", via) for via in (top, *others)] if request.via else []
    copied += [("From", request.field("From")), ("To", to), ("Call-ID", request.call_id)]
    copied.append(("CSeq", f"{request.sequence} {request.method}"))
    return compose(f"SIP/2.0 {status} {REASONS[status]}", [*copied, *fields], body, compact=compact)


def response_flow(request: SipMessage) -> SipFlow:
    """Where a response goes (18.2.2). It is always the host that the request came from."""
    via, sender = request.via, sent_by(request.via)
    if request.flow.transport != "udp" or parameter(via, "rport") is not None or sender is None:
        return request.flow
    return SipFlow(request.flow.address._replace(port=sender.port))


def sent_by(via: str) -> SocketAddress | None:
    return parse_address(via.partition(";")[0].strip().rpartition(" ")[2])


def list_items(line: str) -> list[str]:
    return _LIST_ITEM.findall(line)


def parameter(field: str, name: str) -> str | None:
    """A parameter of a field, not of the URI in it. It is "" if bare, and None if absent."""
    outside = _QUOTED_STRING.sub("", field).rpartition(">")[2]
    for item in outside.split(";")[1:]:
        key, _, value = item.partition("=")
        if key.strip().lower() == name:
            return value.strip()
    return None


def uri_of(address: str) -> str:
    bare = _QUOTED_STRING.sub("", address)
    uri = bare.partition("<")[2].partition(">")[0] if "<" in bare else bare.partition(";")[0]
    return "".join(uri.partition("?")[0].split())


def host_of(uri: str) -> SocketAddress | None:
    return parse_address(uri.partition(":")[2].rpartition("@")[2].partition(";")[0])


def user_of(address: str) -> str:
    scheme, _, rest = uri_of(address).partition(":")
    user = rest if scheme.lower() == "tel" else rest.rpartition("@")[0]
    return printable(unquote(re.split("[;:]", user)[0]))


def display_name_of(address: str) -> str:
    if match := _QUOTED_STRING.match(address):
        return printable(unquoted(match[0]))
    return printable(address.rpartition("<")[0].strip())


def sip_uri(user: str, host: str) -> str:
    return f"sip:{quote(user, safe='+*')}@{host}"


def quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def unquoted(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text[1:-1]) if text.startswith('"') else text


def printable(text: str) -> str:
    """A peer's words, made short and safe to show."""
    return "".join(filter(str.isprintable, text))[:64]


def whole_number(text: str | None) -> int | None:
    return int(text) if text and re.fullmatch(r" *[0-9]{1,9} *", text) else None
