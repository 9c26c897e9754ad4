"""T.44 streams of the reference pages: against `inspect`, in a PDF, and from an older release.

python -m benchmarks.t44 inspect        every mode at 200, 300 and 400 dpi, and --strict
python -m benchmarks.t44 pdf            the PDF of a call, as Poppler and PDFium draw it
python -m benchmarks.t44 older FAXEMU   what another faxemu program writes, read by both
"""

import itertools
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

import firmware_sim
from faxemu.codecs.image import Resolution
from faxemu.documents import EncodeOptions, decode_file, encode_file, read_pages
from faxemu.documents.inspection import inspect_file
from tests import needs
from tests.documents.viewers import by_pdfium, by_poppler, check_syntax, halved
from tests.mrc.pages import psnr, rgb

DPIS = (200, 300, 400)


def reference_pages():
    return sorted(needs.shared("data/pages").glob("*.png"))


def inspected(folder):
    out, usual, count, failed = folder / "page.mrc", EncodeOptions(), 0, 0
    kinds = [replace(usual, mrc=replace(usual.mrc, mode=mode)) for mode in (1, 2, 3, 4)]
    kinds.append(replace(usual, strict=True))
    for path, dpi, kind in itertools.product(reference_pages(), DPIS, kinds):
        written = encode_file([path], out, "mrc", replace(kind, resolution=Resolution(dpi, dpi)))
        (page,) = inspect_file(out).pages
        notes = [note for note in page.notes if note.rule != "mrc-jbig2-unrestricted"]
        if found := [*page.breaches, *(notes if written.extensions else page.notes)]:
            print(f"{path.stem}, {dpi} dpi, Mode {kind.mrc.mode}: {found[0]}", flush=True)
        count, failed = count + 1, failed + bool(found)
    print(f"{count - failed} of {count} streams have no breach, and no note but of an extension")
    return not failed


def in_pdf(folder):
    print("Page, octets on the line and in the PDF, our dB, and Poppler's and PDFium's against it")
    passed = True
    for path in reference_pages():
        out = folder / f"{path.stem}.pdf"
        assert firmware_sim.loopback(path, out).ok
        check_syntax(out)
        (coded,) = (path.read_bytes() for path in folder.glob(f"{out.name}.coded/0001.*"))
        source = halved(np.asarray(Image.open(path).convert("RGB")))
        ours = psnr(halved(rgb(next(read_pages(coded)))), source)
        gains = [psnr(halved(viewer(out)), source) - ours for viewer in (by_poppler, by_pdfium)]
        size = out.stat().st_size
        passed &= size <= 2 * len(coded) + 2000 and min(gains) > -1
        print(f"{path.stem:26}{len(coded):7,}{size:8,}{ours:7.2f}", *(f"{g:+.2f}" for g in gains))
    return passed


def from_older(folder, program):
    coded, theirs, ours = (folder / name for name in ("page", "theirs.png", "ours.png"))
    kinds = [f"mrc --mrc-mode {mode}" for mode in (1, 2, 3, 4)]
    kinds += ["mrc --image-coder t851 --image-coder t45", "mrc --image-coder t43 --mrc-mode 2"]
    cases = [f"{kind} --resolution {DPIS[n % 3]}" for n, kind in enumerate(kinds + kinds[3:4] * 2)]
    count = differing = 0
    for path, case in itertools.product(reference_pages(), [*cases, "mrcbw", "jpeg", "t43"]):
        for command in (f"encode {path} -o {coded} --coding {case}", f"decode {coded} -o {theirs}"):
            subprocess.run([program, *command.split()], check=True, capture_output=True)
        decode_file(coded, ours)
        first, second = (np.asarray(Image.open(each).convert("RGB")) for each in (theirs, ours))
        if not np.array_equal(first, second):
            most = np.abs(first.astype(np.int16) - second).max()
            print(f"{path.stem}, {case}: {(first != second).sum()} samples differ, by up to {most}")
            differing += 1
        count += 1
    print(f"{count - differing} of {count} streams decode to the same pixels")
    return not differing


if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or ["pdf"]
    with TemporaryDirectory() as scratch:
        job = {"inspect": inspected, "pdf": in_pdf, "older": from_older}[name]
        sys.exit(not job(Path(scratch), *arguments))
