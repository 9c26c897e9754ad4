"""Record what a release offers and stores: `python -m tests.released.record`.

Copy this folder into a checkout of the release, run it there, and copy the folder back. The files
here come from commit 6104d3d. They are never recorded again from later code.
"""

import hashlib
import importlib
import inspect
import json
import re
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import faxemu
import firmware_sim
from faxemu.documents import EncodeOptions, encode_file, read_pages
from faxemu.mrc import MrcOptions
from tests.needs import ROOT
from tests.released import commands, surface
from tests.released.commands import STORED

RECORD = Path(__file__).with_name("record.json")
CODINGS = ("mh", "mr", "mmr", "t85", "jbig2", "jpeg", "t43", "t45", "t851", "mrcbw", "mrc")
SETTINGS = {
    "profile.toml": 'base = "mrc"\nident = "555 0100"\nmax_bit_rate = 9600\nmrc_mode = 2\n',
    "modem.toml": 'flow = "software"\n',
    "model.toml": 'product = "Stored"\nearly_frame_ok = true\n',
    "far-end.toml": 'base = "ecm"\n[line]\nfaults = ["lose:MCF"]\n',
}


def pixel_digests(path):
    images = (received.page.image for received in read_pages(path.read_bytes()))
    arrays = (getattr(image, "rows", image) for image in images)
    return [hashlib.sha256(np.ascontiguousarray(array)).hexdigest()[:16] for array in arrays]


def store():
    STORED.mkdir()
    page = STORED / "page.png"
    image = Image.new("RGB", (1728, 96), "white")
    image.paste(Image.radial_gradient("L").convert("RGB").resize((96, 64)), (1200, 16))
    for x, colour in ((100, "black"), (600, "#b3261e")):
        ImageDraw.Draw(image).text((x, 24), "Stored 1.5 mg", colour, ImageFont.load_default(44))
    image.save(page, dpi=(200, 200))
    for name, text in SETTINGS.items():
        (STORED / name).write_text(f"version = 1\n{text}")
    for coding in CODINGS:
        encode_file([page], STORED / f"page.{coding}", coding)
    for mode in (1, 2, 3):
        encode_file(
            [page], STORED / f"page.mode{mode}", "mrc", EncodeOptions(mrc=MrcOptions(mode=mode))
        )
    with tempfile.TemporaryDirectory() as folder:
        for name, profile in (("mh", "basic"), ("mrcbw", "mrcbw"), ("mrc", "mrc")):
            out, capture = Path(folder, f"{name}.tif"), STORED / f"{name}.faxcap"
            firmware_sim.loopback([page, page], out, receiver=profile, capture=capture)
        shutil.copytree(f"{out}.coded", STORED / "received.coded")


def names_in(manual):
    """What the manual imports or names by its path, and what it names of those modules."""
    words = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`\n]+`", manual, re.DOTALL))))
    paths = set(re.findall(r"\b(?:faxemu|firmware_sim)(?:\.\w+)+", manual))
    for module, names in re.findall(r"^from (f[\w.]+) import (.+)", manual, re.MULTILINE):
        paths |= {f"{module}.{name}" for name in names.split(", ")}
    paths |= {f"{top.__name__}.{name}" for top in (faxemu, firmware_sim) for name in top.__all__}
    found = set()
    for path in paths:
        try:
            module = importlib.import_module(path)
            found |= {f"{path}:{name}" for name in getattr(module, "__all__", ()) if name in words}
        except ImportError:
            module, _, name = path.rpartition(".")
            with suppress(ImportError, AttributeError):  # a member of a class, or an entry point
                surface.resolve(f"{module}:{name}")
                found.add(f"{module}:{name}")
    return {path: described(surface.resolve(path), words) for path in sorted(found)}


def described(value, words):
    if surface.is_enum(value):
        return {"values": {member.name: member.value for member in value}}
    if not inspect.isclass(value):
        return {"parameters": surface.parameters(value)} if callable(value) else {}
    members = sorted(surface.members(value) & words)
    return {"parameters": surface.parameters(value), "members": members}


def outcome_of(line):
    with tempfile.TemporaryDirectory() as folder:
        return commands.run(line, Path(folder), commands.ON_THE_WALL_CLOCK.get(line, ""))


def main():
    store()
    pages = {path.stem: path.read_text() for path in sorted((ROOT / "docs").glob("*.md"))}
    lines = [*commands.ON_THE_WALL_CLOCK, *commands.WITHOUT_A_PORT]
    with ThreadPoolExecutor(8) as pool:
        outcomes = dict(zip(lines, pool.map(outcome_of, lines), strict=True))
    coded = [*STORED.glob("page.*"), STORED / "received.coded/0001.mrc"]
    record = {
        "names": names_in("\n".join(pages.values())),
        "options": surface.options(),
        "commands": outcomes,
        "pixels": {
            path.relative_to(STORED).as_posix(): pixel_digests(path)
            for path in sorted(coded)
            if path.suffix != ".png"
        },
        "examples": {
            name: example[1]
            for name, text in pages.items()
            if name != "pytest-plugin"
            and (example := re.search(r"```python\n(.*?)```", text, re.S))
        },
    }
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in rows.items())
        + "\n}"
        for title, rows in record.items()
    )
    RECORD.write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    main()
