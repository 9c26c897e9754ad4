"""Calls in virtual time in which either end may be in any class."""

from dataclasses import dataclass

import numpy as np

from faxemu.codecs.image import Bitmap, Kind, Page
from faxemu.documents.format import FINE, PageInfo, Paper
from faxemu.modem.call import ModemCall
from faxemu.t30.call import CallOptions
from faxemu.t30.frames import frame_name
from faxemu.t30.pages import Incoming, Outgoing, PageList
from faxemu.t30.profile import load_profile
from faxemu.t30.signals import FrameSignal, SerialSignal
from firmware_sim.faults import Faults
from firmware_sim.models import Model, load_model
from firmware_sim.virtual import run_call
from tests.own_pages import typed_page

CLASS2 = ["2", "2.0"]


def strip(chart, rows=150, resolution=FINE):
    return Page(Bitmap(typed_page(chart).rows[700 : 700 + rows].copy(), 1728), resolution)


def speckles(rows):
    """A page that hardly compresses, and so has every octet value in its code."""
    return Page(Bitmap.from_array(np.random.default_rng(1).random((rows, 1728)) < 0.3), FINE)


class Pages(list):
    """A document of pages that need no fitting."""

    def info(self, index):
        return PageInfo(Kind.BILEVEL, 215, 30, (Paper.A4, self[index].resolution))

    def page(self, index, format, header=None):
        return self[index]


class End:
    """One end of a call. It receives unless it `sends`, or if it `also_receives`."""

    def __init__(
        self, service_class, profile="ecm", *, sends=None, also_receives=False, **keywords
    ):
        self.received = PageList()
        self.model = load_model(keywords.pop("model", Model()))
        self.modem = {"settings": keywords.pop("settings", None), "service_class": service_class}
        store = keywords.pop("store", self.received)
        incoming = Incoming(store) if sends is None or also_receives else None
        document = Pages(sends) if isinstance(sends, list) else sends
        outgoing = Outgoing(document) if document else None
        self.options = CallOptions(load_profile(profile), outgoing, incoming, **keywords)

    def modem_call(self, number=None):
        self.frames = []
        modem_call = ModemCall(self.options, number, wait=60, tap=self.frames.append, **self.modem)
        self.result, self.stop = modem_call.result, modem_call.stop
        return modem_call

    @property
    def images(self):
        return [received.page and received.page.image for received in self.received]

    @property
    def rules(self):
        return [finding.rule for finding in self.result.findings]


@dataclass
class Line:
    signals: list

    @property
    def frames(self):
        return [signal.octets for signal in self.signals if isinstance(signal, FrameSignal)]

    @property
    def names(self):
        return [frame_name(octets) for octets in self.frames]

    def serial(self, side, to_modem):
        said = (s for s in self.signals if isinstance(s, SerialSignal) and s.side == side)
        return b"".join(s.data for s in said if s.to_modem == to_modem)


def call(caller, answerer, *faults, ber=0.0, seed=0, watch=lambda signal: None):
    line = Line([])
    modem_calls = caller.modem_call("123"), answerer.modem_call()

    def tap(signal):
        line.signals.append(signal)
        watch(signal)

    run_call(
        *modem_calls,
        faults=Faults.parse(faults, ber=ber, seed=seed),
        models=(caller.model, answerer.model),
        tap=tap,
        serial=True,
    )
    assert all(modem_call.done for modem_call in modem_calls)
    return line


def images(pages):
    return [page.image for page in pages]
