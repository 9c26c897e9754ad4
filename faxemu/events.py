"""What `on_event` gets as a call goes on. `str(event)` is the line that `progress` gets."""

from faxemu.t30.events import (
    Connected,
    CorrectingErrors,
    Dialling,
    Event,
    Finished,
    Notice,
    PageChecked,
    PageCoded,
    PageReceived,
    PageSent,
    PortFailed,
    ReceivingPage,
    Redialling,
    SendingPage,
    Training,
    WaitingForCall,
)

__all__ = [
    "Connected",
    "CorrectingErrors",
    "Dialling",
    "Event",
    "Finished",
    "Notice",
    "PageChecked",
    "PageCoded",
    "PageReceived",
    "PageSent",
    "PortFailed",
    "ReceivingPage",
    "Redialling",
    "SendingPage",
    "Training",
    "WaitingForCall",
]
