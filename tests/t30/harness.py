"""Calls in virtual time between terminals, or between a terminal and a script."""

from dataclasses import dataclass, replace

import numpy as np

from faxemu.codecs.image import Bitmap, Page
from faxemu.documents.format import FINE, PageInfo, Paper
from faxemu.modem.call import ModemCall
from faxemu.t30.call import CallOptions
from faxemu.t30.frames import frame_name
from faxemu.t30.pages import Incoming, Outgoing, PageList
from faxemu.t30.profile import load_profile
from faxemu.t30.result import CallResult
from faxemu.t30.signals import FrameSignal
from firmware_sim.faults import Faults
from firmware_sim.models import load_model
from firmware_sim.virtual import run_call

NO_ECM = load_profile("ecm", ecm=False)


def unknown(model):
    """The same modem under a name that selects no built-in settings."""
    return replace(load_model(model), manufacturer="Acme", product="Fax 3000")


def scribble(seed, rows=60, width=1728, marks=12):
    """A bitmap that no other seed gives, at about `marks` black runs to the row."""
    random = np.random.default_rng(seed)
    edges = np.zeros((rows, width), np.uint8)
    edges[np.arange(rows)[:, None], random.integers(0, width, (rows, 2 * marks))] = 1
    return Bitmap.from_array(np.cumsum(edges, axis=1, dtype=np.uint8) & 1)


class ImageDocument:
    """Fine A4 pages that are already in memory."""

    def __init__(self, images):
        self.images = images

    def __len__(self):
        return len(self.images)

    def info(self, index):
        page = Page(self.images[index], FINE)
        return PageInfo(page.kind, 215, page.height / 7.7, (Paper.A4, FINE))

    def page(self, index, format, header=None):
        return Page(self.images[index], format.resolution)


class Inbox(PageList):
    """Also remembers which pages were stored as good."""

    def __init__(self):
        self.confirmed = []

    def add(self, received, *, damaged=False, replaces_last=False):
        super().add(received, damaged=damaged, replaces_last=replaces_last)
        if replaces_last:
            self.confirmed = [page for page in self.confirmed if any(page is kept for kept in self)]
        if not damaged:
            self.confirmed.append(received)


def sending(images, profile="mrc", executor=None, **options):
    return CallOptions(load_profile(profile), Outgoing(ImageDocument(images), executor), **options)


def receiving(profile="mrc", sink=None, executor=None, **options):
    sink = Inbox() if sink is None else sink
    return CallOptions(load_profile(profile), None, Incoming(sink, executor), **options)


@dataclass
class Call:
    caller: CallResult
    answerer: CallResult
    signals: list  # as the line delivered them
    seconds: float

    @property
    def frames(self):
        return [s for s in self.signals if isinstance(s, FrameSignal)]

    @property
    def ladder(self):
        """The names of the good control frames, without the optional ones."""
        names = (frame_name(frame.octets) for frame in self.frames if frame.good)
        skipped = ("FCD", "RCP", "CSI", "TSI", "CIG", "NSF", "NSS", "NSC")
        return " ".join(name for name in names if name not in skipped)

    @property
    def outcomes(self):
        return self.caller.outcome, self.answerer.outcome


def rules(result):
    return {finding.rule for finding in result.findings}


def connect(caller, answerer, faults=(), *, ber=0, seed=0, models=("plain", "plain"), tap=True):
    """Each end is a CallOptions or a ModemCall."""
    caller = ModemCall(caller, "123") if isinstance(caller, CallOptions) else caller
    answerer = ModemCall(answerer, wait=120) if isinstance(answerer, CallOptions) else answerer
    signals = []
    seconds = run_call(
        caller,
        answerer,
        faults=Faults.parse(faults, ber=ber, seed=seed),
        models=tuple(map(load_model, models)),
        tap=signals.append if tap else None,
    )
    assert caller.done and answerer.done, "a terminal is still waiting"
    return Call(caller.result, answerer.result, sorted(signals, key=lambda s: s.t), seconds)


def fax(images, profile="ecm", faults=(), *, sender="mrc", **options):
    """The call, and the pages that the receiver has."""
    inbox = Inbox()
    return connect(sending(images, sender), receiving(profile, inbox), faults, **options), inbox


def images_of(pages):
    return [received.page.image for received in pages if received.page]
