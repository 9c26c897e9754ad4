"""The keywords of the functions that make calls, each with its type, meaning and default."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from threading import Event
from typing import Annotated, Any, NamedTuple, ParamSpec, TypedDict, TypeVar, cast

from faxemu.codecs.image import Resolution
from faxemu.documents.document import PageRanges
from faxemu.documents.opening import Documents
from faxemu.modem.settings import ModemSettings
from faxemu.t30.events import EventHandler, Progress
from faxemu.t30.profile import DEFAULT, Profile

P = ParamSpec("P")
T = TypeVar("T")

ModemChoice = str | Path | ModemSettings | None
ProfileChoice = str | Path | Profile


class Help(NamedTuple):
    text: str
    default: object = None


class ControlKeywords(TypedDict, total=False):
    on_event: Annotated[
        EventHandler | None,
        Help("Gets each of `faxemu.events`. If it raises, that is logged and the call goes on."),
    ]
    progress: Annotated[Progress | None, Help("Gets the text of each event.")]
    stop: Annotated[
        Event | None, Help("Setting it hangs up in good order, with the outcome `interrupted`.")
    ]


class FileKeywords(TypedDict, total=False):
    file_mode: Annotated[
        int | None,
        Help(
            "Of the files written, such as 0o640. By default only their owner may read a capture "
            "or an inbox, and the umask says who may read an output."
        ),
    ]


class CaptureKeywords(FileKeywords, total=False):
    capture: Annotated[str | Path | None, Help("A new file to record the call in.")]


class SipKeywords(TypedDict, total=False):
    media: Annotated[
        str | None,
        Help('On a `sip:` port, "auto", "t38" or "g711", in place of the account\'s setting.'),
    ]
    sip_listen: Annotated[str | None, Help("On a `sip:` port, the HOST:PORT to listen on.")]


class PortKeywords(SipKeywords, total=False):
    modem: Annotated[
        ModemChoice,
        Help("Built-in modem settings by name, or a TOML file. None goes by the modem's name."),
    ]


class LineKeywords(PortKeywords, CaptureKeywords, ControlKeywords, total=False):
    service_class: Annotated[
        str | None, Help('"1", "1.0", "2" or "2.0". None takes the best that the modem lists.')
    ]


class TerminalKeywords(TypedDict, total=False):
    profile: Annotated[
        ProfileChoice,
        Help("What this end can do: a built-in name, a TOML file or a `Profile`.", DEFAULT),
    ]
    ident: Annotated[
        str, Help("This end's number or name, of at most 20 characters. Accents are spelt out.", "")
    ]
    password: Annotated[
        str, Help("A caller sends it (SID or PWD). An answerer that has one demands it.", "")
    ]


class PollingKeywords(TypedDict, total=False):
    polling_address: Annotated[
        str, Help("Which document is polled (SEP). An answerer that has one demands it.", "")
    ]


class RedialKeywords(TypedDict, total=False):
    redials: Annotated[
        int,
        Help(
            "How often to dial again if the line is busy or nobody answers. `send` also redials "
            "a call that drops, and goes on from the first page that was not confirmed.",
            0,
        ),
    ]
    redial_seconds: Annotated[float, Help("The wait before each redial.", 60.0)]


class ReadingKeywords(TypedDict, total=False):
    pdf_password_file: Annotated[
        str | Path | None, Help("A file whose first line opens encrypted PDF files.")
    ]
    force: Annotated[
        bool,
        Help(
            "Take what can be read of a page that is not whole, with a finding. With `raw`, send "
            "also what the far end's DIS does not allow.",
            False,
        ),
    ]


class DocumentKeywords(ReadingKeywords, total=False):
    pages: Annotated[
        PageRanges,
        Help('Those to send, counted from 1 through all the documents: "1-3,7", "5-" or numbers.'),
    ]
    content: Annotated[
        str, Help('"text" or "photo" to say what the pages are, or "auto" to find out.', "auto")
    ]


class RawKeywords(TypedDict, total=False):
    raw: Annotated[
        bool, Help("Send files of coded data octet for octet, whether valid or not.", False)
    ]
    pad: Annotated[
        int | str | None,
        Help('With `raw`, how many nulls follow each page, or "frame" to fill its last ECM frame.'),
    ]
    dcs: Annotated[
        str | None,
        Help("With `raw`, the DCS in hex: a frame or its FIF. None works it out from the stream."),
    ]


class CodingKeywords(DocumentKeywords, ControlKeywords, total=False):
    resolution: Annotated[
        str | Resolution | None,
        Help('Such as "standard", "fine" or "300". The nearest that the far end has is used.'),
    ]
    quality: Annotated[
        int | None, Help("Of JPEG and MRC, from 1 to 100, in place of the profile's.")
    ]


class SendingKeywords(CodingKeywords, RawKeywords, total=False):
    header: Annotated[
        str | None, Help("Text for a line above each page, beside the date, ident and page number.")
    ]


class SenderKeywords(CodingKeywords, TerminalKeywords, total=False):
    subaddress: Annotated[str, Help("The mailbox to reach (SUB).", "")]


class SendKeywords(LineKeywords, RedialKeywords, SendingKeywords, SenderKeywords):
    pass


class LoadKeywords(SipKeywords, FileKeywords, SenderKeywords):
    pass


class PollKeywords(LineKeywords, RedialKeywords, PollingKeywords, TerminalKeywords):
    pass


class AnswerKeywords(LineKeywords, ReadingKeywords, PollingKeywords, TerminalKeywords, total=False):
    offer: Annotated[Documents | None, Help("Documents that a caller may poll.")]


def takes(group: type) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorates a function that ends in `**keywords: Unpack[group]`.

    It then gets every keyword of the group, with its default if need be. Any other raises
    TypeError. `help` shows them in its signature, and at the end of its docstring.
    """
    helps = {name: hint.__metadata__[0] for name, hint in group.__annotations__.items()}
    defaults = {name: help.default for name, help in helps.items()}

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        keyword_only = inspect.Parameter.KEYWORD_ONLY
        shared = [inspect.Parameter(n, keyword_only, default=d) for n, d in defaults.items()]
        signature = signature.replace(parameters=own + shared)

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> T:
            for name in keywords.keys() - signature.parameters.keys():
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}"
                )
            return function(*arguments, **defaults | keywords)

        lines = (
            textwrap.fill(f"{n}: {h.text}", 92, subsequent_indent="    ") for n, h in helps.items()
        )
        listed = textwrap.indent("\n".join(lines), "    ")
        checked.__doc__ = f"{inspect.getdoc(function)}\n\nKeyword Args:\n{listed}"
        vars(checked)["__signature__"] = signature
        return checked

    return decorate


def only(group: type[T], keywords: Mapping[str, object]) -> T:
    """Those of the keywords that are in a group, to hand on."""
    return cast(T, {name: keywords[name] for name in group.__annotations__ if name in keywords})
