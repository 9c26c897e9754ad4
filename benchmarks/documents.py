"""What loading and storing fax pages costs, beside libtiff through Pillow, and how it scales."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image, ImageSequence

from faxemu.codecs.image import Page
from faxemu.documents import Coding, Document, PageDecoder, PageEncoder, PageFormat, PageStore
from faxemu.documents.format import FINE
from tests import needs

FORMAT = PageFormat(Coding.MMR, 1728, FINE)


def cpu_ms(work, repeats=5):
    """The least of several runs. `work` is given the number of the run."""
    times = []
    for run in range(repeats):
        start = time.process_time()
        work(run)
        times.append(time.process_time() - start)
    return 1000 * min(times)


def received(page):
    return PageDecoder().decode(PageEncoder(FORMAT).encode(page).data, FORMAT)


def load(path):
    with Document([path]) as document:
        return [document.page(index, FORMAT) for index in range(len(document))]


def store(path, pages):
    with PageStore(path) as output:
        for page in pages:
            output.add(page)


def pillow_load(path):
    with Image.open(path) as image:
        return [frame.copy() for frame in ImageSequence.Iterator(image)]


def pillow_store(path, images):
    images[0].save(path, save_all=True, append_images=images[1:], compression="group4")


def relay(source, target):
    """Print the cost of passing a file through every step. Run it in a process of its own."""
    with Document([source]) as document:
        start = time.process_time()
        store(target, (received(document.page(index, FORMAT)) for index in range(len(document))))
        each = 1000 * (time.process_time() - start) / len(document)
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    megabytes, suffix = int(peak) // 1024, Path(source).suffix
    print(f"{len(document):4} pages, {suffix}: {each:.1f} ms a page, peak {megabytes} MB")


def main():
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")  # as the program does
    charts = [received(Page(needs.chart(number), FINE)) for number in range(1, 9)]
    with TemporaryDirectory() as name:
        folder = Path(name)
        ours = cpu_ms(lambda run: store(folder / f"{run}.tif", charts))
        images = pillow_load(folder / "0.tif")
        theirs = cpu_ms(lambda run: pillow_store(folder / "pillow.tif", images))
        print(f"store 8 charts: {ours:.1f} ms, Pillow {theirs:.1f} ms, ratio {ours / theirs:.2f}")
        ours = cpu_ms(lambda run: load(folder / "0.tif"))
        theirs = cpu_ms(lambda run: pillow_load(folder / "0.tif"))
        print(f"load 8 charts: {ours:.1f} ms, Pillow {theirs:.1f} ms, ratio {ours / theirs:.2f}")
        colour = needs.shared("data/pages/letter-photo-form.png")
        print(f"load and halftone a colour page: {cpu_ms(lambda run: load(colour), 3):.0f} ms")
        for suffix in ("tif", "pdf"):
            for count in (50, 500):
                source, target = (folder / f"{role}{count}.{suffix}" for role in ("in", "out"))
                store(source, charts[:1] * count)
                command = [sys.executable, "-m", __spec__.name, source, target]
                subprocess.run(command, check=True)


if __name__ == "__main__":
    relay(*sys.argv[1:]) if sys.argv[1:] else main()
