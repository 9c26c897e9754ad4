"""Small pages and files for the tests of documents."""

import subprocess

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageSequence

from faxemu.codecs.image import Bitmap, Page, Resolution
from faxemu.documents import Coding, Document, PageDecoder, PageEncoder, PageFormat
from faxemu.documents.format import FINE
from tests import needs

DPI_200 = Resolution(200, 200)
BILEVEL = PageFormat(Coding.MMR, 1728, FINE)
COLOUR = PageFormat(Coding.JPEG, 1728, DPI_200)


def lettered(size=(1728, 120), paper="white", ink="black", words="Sphinx of black quartz 0123"):
    image = Image.new("RGB", size, paper)
    draw = ImageDraw.Draw(image)
    for top in range(10, size[1] - 40, 50):
        draw.text((40 + top % 97, top), words, ink, ImageFont.load_default(32))
    return image


def text_bitmap(seed=0, width=1728, height=120):
    image = lettered((width, height), words=f"Page {seed}: sphinx of black quartz")
    black = np.asarray(image.convert("L")) < 128
    black[height // 2, width - 60 : width - 20] = True
    return Bitmap.from_array(black)


def as_image(bitmap):
    return Image.fromarray(~bitmap.to_array())


def as_bitmap(image):
    return Bitmap.from_array(np.asarray(image.convert("L")) < 128)


def frames(path):
    """Every page of a file, as Pillow and libtiff read it."""
    with Image.open(path) as image:
        return [frame.copy() for frame in ImageSequence.Iterator(image)]


def saved(image, path, **options):
    image.save(path, **options)
    return path


def first_page(path, format=BILEVEL, header=None):
    with Document([path]) as document:
        return document.page(0, format, header)


def info(path):
    with Document([path]) as document:
        return document.info(0)


def through_the_line(image, format=BILEVEL):
    data = PageEncoder(format).encode(Page(image, format.resolution)).data
    return PageDecoder().decode(data, format)


def ink_box(page):
    """Left, top, right and bottom of whatever is dark."""
    image = page.image
    dark = image.to_array() if isinstance(image, Bitmap) else np.atleast_3d(image).min(axis=2) < 128
    return Image.fromarray(dark).getbbox()


def rules(page):
    return [finding.rule for finding in page.flaws]


def run(program, *arguments, data=None):
    """What an outside program prints. It must not complain."""
    command = [needs.tool(program), *map(str, arguments)]
    done = subprocess.run(command, input=data, capture_output=True, check=True, timeout=60)
    assert done.stderr == b""
    return done.stdout


def pdf(*contents, size=(595, 842), page_entries="", catalog="", trailer=""):
    """A PDF file with a page for each content stream, in which /F is Helvetica."""
    kids = " ".join(f"{3 + 2 * index} 0 R" for index in range(len(contents)))
    objects = [
        f"<</Type/Catalog/Pages 2 0 R{catalog}>>",
        f"<</Type/Pages/Kids[{kids}]/Count {len(contents)}>>",
    ]
    for content in contents:
        objects += [
            f"<</Type/Page/Parent 2 0 R/MediaBox[0 0 {size[0]} {size[1]}]{page_entries}"
            f"/Contents {len(objects) + 2} 0 R"
            "/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>>",
            f"<</Length {len(content)}>>\nstream\n{content}\nendstream",
        ]
    body, table = "%PDF-1.4\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, content in enumerate(objects, 1):
        table += f"{len(body):010} 00000 n \n"
        body += f"{number} 0 obj\n{content}\nendobj\n"
    end = f"trailer\n<</Size {len(objects) + 1}/Root 1 0 R{trailer}>>\n"
    end += f"startxref\n{len(body)}\n%%EOF\n"
    return (body + table + end).encode()


def written(path, data):
    path.write_bytes(data)
    return path
