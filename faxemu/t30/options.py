"""What a terminal is to do in one call."""

from __future__ import annotations

from dataclasses import dataclass, replace

from faxemu.findings import Finding, Rule, Side
from faxemu.t30.frames import ascii_ident, check_ident
from faxemu.t30.pages import Incoming, Outgoing
from faxemu.t30.profile import Profile


@dataclass(frozen=True)
class CallOptions:
    """A caller sends `outgoing`, then polls into `incoming`. An answerer receives into `incoming`
    and lets `outgoing` be polled.

    A caller sends the password (as SID or PWD) and the polling address (SEP). An answerer that has
    one demands it.
    """

    profile: Profile
    outgoing: Outgoing | None = None
    incoming: Incoming | None = None
    ident: str = ""  # the profile's, if empty
    subaddress: str = ""
    password: str = ""
    polling_address: str = ""

    def __post_init__(self) -> None:
        ascii_ident(self.ident)
        check_ident(self.subaddress, "the subaddress")
        check_ident(self.password, "the password")
        check_ident(self.polling_address, "the polling address")

    def with_pages(self, outgoing: Outgoing | None, incoming: Incoming | None) -> CallOptions:
        return replace(self, outgoing=outgoing, incoming=incoming)

    @property
    def own_ident(self) -> str:
        return ascii_ident(self.ident or self.profile.ident)

    def ident_findings(self, side: Side) -> list[Finding]:
        """A note, if the ident is not sent as it was written."""
        written = self.ident or self.profile.ident
        text = f'the ident "{written}" is sent as "{self.own_ident}"'
        return [Finding(0.0, side, Rule.IDENT_TRANSLITERATED, text)] * (written != self.own_ident)
