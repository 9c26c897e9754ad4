"""Record whatever is missing from captures/. The calls with other programs take real time.

python -m tests.analysis.record_library
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import faxemu
from faxemu.conformance.definitions import SampleDocument
from faxemu.conformance.run import pages_of, write_document
from firmware_sim import loopback
from tests import needs
from tests.calls import processes
from tests.capture import traffic
from tests.interop import efax, fax_tiff
from tests.interop.hylafax import Hylafax
from tests.interop.spandsp import machine

LIBRARY = needs.ROOT / "captures"
PAGES = [page.image.to_array() for page in pages_of(SampleDocument.SHORT)[:2]]


def document(folder, **options):
    return fax_tiff.write(folder / "in.tif", PAGES, **options)


def to_spandsp(option, folder, capture):
    with machine(folder / "modem", "--receive", folder / "out.tif", option):
        faxemu.send(document(folder), port=str(folder / "modem"), number="123", capture=capture)


def from_spandsp(option, folder, capture):
    with machine(folder / "modem", "--send", document(folder), option):
        faxemu.receive(folder / "out.tif", port=str(folder / "modem"), capture=capture)


def spandsp_over_t38(folder, capture):
    traffic.record_rig_call(document(folder), capture)


def on_virtual_modem(program, options, folder, capture):
    port = folder / "modem"
    far_end = "--far-end", "ecm", "--inbox", folder / "inbox", *options(folder)
    recording = "--calls", 1, "--capture", capture, "--quiet"
    with processes.faxemu("modem", "--link", port, *far_end, *recording) as server:
        processes.wait_until(port.exists)
        program(port, folder)
        server.wait(60)


def efax_sends(port, folder):
    efax.send(port, document(folder, rtc=True))


def efax_receives(port, folder):
    with efax.answering(port, folder / "page") as program:
        program.wait(120)


def hylafax_sends(port, folder):
    with Hylafax(port) as hylafax:
        hylafax.send(document(folder), pages=len(PAGES))


def hylafax_receives(port, folder):
    with Hylafax(port) as hylafax, hylafax.answering():
        hylafax.received()


def we_answer(program):
    return partial(on_virtual_modem, program, lambda folder: ())


def we_dial(program):
    return partial(on_virtual_modem, program, lambda folder: ("--call-with", document(folder)))


def between_ourselves(receiver, *faults, colour=False, **options):
    def record(folder, capture):
        sent = (
            write_document(SampleDocument.COLOUR, folder / "in.tif") if colour else document(folder)
        )
        out = folder / "out.tif"
        whole = folder / "whole.faxcap"
        loopback(sent, out, receiver=receiver, faults=faults, capture=whole, **options)
        lines = whole.read_text().splitlines(keepends=True)
        capture.write_text("".join(line for line in lines if '"kind": "serial"' not in line))

    return record


def in_mrc_mode(mode):
    return between_ourselves(faxemu.load_profile("mrc", mrc_mode=mode, extensions=[]), colour=True)


RECIPES = {
    "spandsp-receives-ecm.faxcap": partial(to_spandsp, "--ecm"),
    "spandsp-receives-mr.faxcap": partial(to_spandsp, "--no-ecm"),
    "spandsp-sends-ecm.faxcap": partial(from_spandsp, "--ecm"),
    "spandsp-sends-mr.faxcap": partial(from_spandsp, "--no-ecm"),
    "spandsp-t38.pcap": spandsp_over_t38,
    "efax-sends.faxcap": we_answer(efax_sends),
    "efax-receives.faxcap": we_dial(efax_receives),
    "hylafax-sends.faxcap": we_answer(hylafax_sends),
    "hylafax-receives.faxcap": we_dial(hylafax_receives),
    **{f"mrc-mode-{mode}.faxcap": in_mrc_mode(mode) for mode in (1, 2, 3, 4)},
    "mrcbw.faxcap": between_ourselves("mrcbw"),
    "polling.faxcap": between_ourselves("ecm", poll=True),
    "training-falls-back.faxcap": between_ourselves("ecm", "damage:TCF:1-2"),
    "training-fails.faxcap": between_ourselves("basic", "damage:TCF:all"),
    "frames-resent.faxcap": between_ourselves("ecm", "damage:FCD1:1-5"),
    "page-rejected.faxcap": between_ourselves("basic", "damage:page:1"),
    "mcf-lost.faxcap": between_ourselves("basic", "lose:MCF:1"),
    "never-confirmed.faxcap": between_ourselves("ecm", "lose:MCF:all"),
    "line-cut.faxcap": between_ourselves("ecm", "cut:page:2"),
}


def record(name):
    with TemporaryDirectory() as folder:
        RECIPES[name](Path(folder), LIBRARY / name)


if __name__ == "__main__":
    with ThreadPoolExecutor(5) as pool:
        list(pool.map(record, [name for name in RECIPES if not (LIBRARY / name).exists()]))
