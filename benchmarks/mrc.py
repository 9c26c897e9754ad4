"""The MRC encoder against the Internet Archive's on eight colour pages, and its other figures.

    python -m benchmarks.mrc [pages | words | options | quality | text | memory | figure]

`words` is `pages` with the share of words that Tesseract still reads, which takes a minute.
`figure` draws the picture in docs/mrc.md again.
"""

import csv
import io
import os
import runpy
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace

import cv2
import numpy as np
from PIL import Image

from faxemu.codecs import t85
from faxemu.codecs.image import ColourOptions
from faxemu.mrc import Decoder, Encoder, MrcOptions
from faxemu.mrc.writer import layer_size, write_page
from tests import needs
from tests.codecs.jbig2_pages import text_pages
from tests.mrc import pages
from tests.mrc.pages import at, psnr, rgb, ssim

FILES = MrcOptions(jbig2_unrestricted=True)  # what `faxemu encode --coding mrc` allows
WIDE = ColourOptions(custom_gamut=True)
JPEG_ONLY = MrcOptions(mode=2, image_coders=frozenset({"jpeg"}))
MODE_1 = replace(JPEG_ONLY, mode=1, mask_coders=frozenset({"mmr"}), page_stripes=False)
OPTIONS = {
    "Mode 4 with T.851": replace(FILES, image_coders=FILES.image_coders | {"t851"}),
    "Mode 4": FILES,
    "Mode 4, 256-line stripes": replace(FILES, page_stripes=False),
    "Mode 4, JBIG2 profile 2": MrcOptions(),
    "Mode 3, T.85": MrcOptions(mode=3),
    "Mode 2, T.85": MrcOptions(mode=2),
    "Mode 2, T.85, JPEG only": JPEG_ONLY,
    "Mode 1, MMR, JPEG only, 256 lines": MODE_1,
    "The same without 100 dpi": replace(MODE_1, resolutions=frozenset()),
}


def reference_pages():
    folder = needs.shared("data/pages")
    for row in csv.DictReader((folder / "anchors.tsv").read_text().splitlines(), delimiter="\t"):
        yield row, np.array(Image.open(folder / f"{row['page']}.png").convert("RGB"))


def coded(image, options=FILES, quality=50, dpi=200):
    """The decoded page, and the CPU seconds that encoding and decoding took."""
    start = time.process_time()
    data = Encoder(options, quality=quality, colour=WIDE).encode(at(image, dpi))
    middle = time.process_time()
    decoded = Decoder().decode(data)
    return decoded, middle - start, time.process_time() - middle


def words(image, confidence):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "PNG", compress_level=1)
    command = [needs.tool("tesseract"), "-", "-", "--dpi", "200", "tsv"]
    environment = os.environ | {"OMP_THREAD_LIMIT": "1"}
    table = subprocess.run(
        command, input=file.getvalue(), capture_output=True, check=True, env=environment
    )
    rows = (line.split("\t") for line in table.stdout.decode().splitlines()[1:])
    return Counter(r[11] for r in rows if float(r[10]) >= confidence and len(r[11].strip()) > 1)


def words_kept(original, decoded):
    """Of the words read with confidence in the original, if there are 20."""
    wanted = words(original, 90)
    if wanted.total() < 20:
        return "-"
    return f"{(wanted & words(decoded, 0)).total() / wanted.total():.3f}"


def figures(octets, ratio, similarity):
    return f"{int(octets):>8,} {float(ratio):6.2f} dB {float(similarity):.3f}"


def totals(scores):
    octets, ratios, similarities = np.array(scores, float).T
    return figures(octets.sum(), ratios.mean(), similarities.mean())


def score(image, decoded):
    return decoded.length, psnr(rgb(decoded), image), ssim(rgb(decoded), image)


def by_page(with_words=False):
    print(f"{'':24} {'faxemu':>24}   {'Internet Archive':>24}   encode decode")
    ours, theirs = [], []
    for row, image in reference_pages():
        decoded, encoding, decoding = coded(image)
        ours.append(score(image, decoded))
        theirs.append([row[name] for name in ("ia_bytes", "ia_psnr", "ia_ssim")])
        kept = f"  words {words_kept(image, rgb(decoded))}" if with_words else ""
        times = f"{encoding:4.2f} s {decoding:4.2f} s"
        print(f"{row['page']:24} {figures(*ours[-1])}   {figures(*theirs[-1])}   {times}{kept}")
    print(f"{'total, mean':24} {totals(ours)}   {totals(theirs)}")


def by_setting(settings):
    images = [image for _, image in reference_pages()]
    for name, setting in settings.items():
        print(f"{name:36}", totals([score(image, coded(image, **setting)[0]) for image in images]))


def text():
    bitmaps = text_pages()
    print(f"four pages of text: T.85 {sum(len(t85.encode(bitmap)) for bitmap in bitmaps):,}")
    for name, options in (("profile 2", MrcOptions()), ("unrestricted", FILES)):
        encoder = Encoder(options)
        print(f"  MRCbw, JBIG2 {name} {sum(len(encoder.encode(at(each))) for each in bitmaps):,}")
    print("the foreground of words in six colours:")
    image = pages.text(pages.INKS)
    for name, options in (
        ("tags", MrcOptions()),
        ("T.43", MrcOptions(mode=2)),
        ("JPEG", JPEG_ONLY),
    ):
        layers = coded(image, options, quality=20)[0].stream.layers()
        print(f"  {name} {sum(layer_size(each) for each in layers if each.number % 2):,}")


def memory():
    """A3 at 400 dpi, made of a letter, a cover photograph, a scan and dense tables."""
    image = np.full((6614, 4864, 3), 255, np.uint8)
    names = ("letter", "report", "scan-form", "usda")
    chosen = (page for row, page in reference_pages() if row["page"].startswith(names))
    for index, page in enumerate(chosen):
        x, y = 2432 * (index % 2), 3307 * (index // 2)
        image[y : y + 3307, x : x + 2432] = cv2.resize(page, (2432, 3307))
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(image).save(scan := f"{folder}/a3.png", dpi=(400, 400), compress_level=1)
        strip = needs.ROOT / "tests/cases/documents/strip.pdf"
        for name, path in (("A3 at 400 dpi", scan), ("a PDF page 5 m long", strip)):
            peak, seconds = pages.encoding_costs(path, f"{folder}/page.mrc")
            print(f"{name}: {peak} MB, {seconds:.1f} s")


def figure():
    """The demonstration page as received, then its masks, their colours and its background."""
    image = np.array(runpy.run_path(str(needs.ROOT / "examples/demo_page.py"))["demo_page"]())
    decoded = coded(image)[0]
    stream = decoded.stream
    marked = Decoder(bilevel_only=True).decode(write_page(stream)).page.image.to_array()[..., None]
    below = [
        replace(each, layers=(bare(each), *filter(None, [each.layer(1)])))
        for each in stream.stripes
    ]
    background = rgb(Decoder().decode(write_page(replace(stream, stripes=tuple(below)))))
    panels = (
        rgb(decoded),
        np.where(marked, 0, 255).repeat(3, 2),
        np.where(marked, rgb(decoded), 190),
        background,
    )
    small = (
        cv2.resize(np.uint8(each), (240, 325), interpolation=cv2.INTER_AREA) for each in panels
    )
    framed = [np.pad(each, ((1, 1), (1, 1), (0, 0)), constant_values=128) for each in small]
    Image.fromarray(np.hstack(framed)).save(
        needs.ROOT / "docs/images/mrc-layers.png", optimize=True
    )
    print(f"the demonstration page: {decoded.length:,} octets")


def bare(stripe):
    """The stripe's main mask without its data."""
    return replace(stripe.layers[0], coder=None, data=b"", extras=())


PARTS = {
    "pages": by_page,
    "words": lambda: by_page(with_words=True),
    "options": lambda: by_setting({name: {"options": each} for name, each in OPTIONS.items()}),
    "quality": lambda: by_setting({f"quality {q}": {"quality": q} for q in (1, 25, 50, 75, 100)}),
    "text": text,
    "memory": memory,
    "figure": figure,
}

if __name__ == "__main__":
    cv2.setNumThreads(1)  # as in the faxemu program; idle workers would add to the CPU time
    for part in sys.argv[1:] or ["pages"]:
        if part not in PARTS:
            sys.exit(__doc__)
        PARTS[part]()
