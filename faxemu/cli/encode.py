"""`faxemu encode`, `decode` and `inspect`: the commands on files of coded pages."""

from __future__ import annotations

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from faxemu.cli.calling import document_options
from faxemu.cli.printing import json_option, print_json, printable
from faxemu.codecs.table import Coding
from faxemu.errors import InputError

if TYPE_CHECKING:
    from faxemu.documents import Conversion

CODINGS = [coding.value for coding in Coding]
EXTENSIONS = {"full-jbig2": "JBIG2 beyond the fax profiles", "t851": "T.851 in place of JPEG"}


@click.command()
@click.argument("documents", metavar="DOC...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", required=True, help="The file to write.")
@click.option("--coding", type=click.Choice(CODINGS, case_sensitive=False), required=True)
@click.option(
    "--quality",
    type=click.IntRange(1, 100),
    default=50,
    help="Of JPEG, T.851 and MRC; default 50, which is libjpeg's 75. No effect on a lossless "
    "coding.",
)
@click.option(
    "--resolution",
    metavar="DPI",
    help="standard, fine, superfine, 300, 204x98...; default a fax page's own, else fine.",
)
@click.option(
    "--paper",
    type=click.Choice(["a4", "b4", "a3"], case_sensitive=False),
    help="The width of the scan line; default a fax page's own, else a4.",
)
@document_options
@click.option("--header", metavar="TEXT", help="A line to print above each page.")
@click.option("--lsb-first", is_flag=True, help="MH, MR and MMR in the bit order of a modem.")
@click.option("--grey", "--gray", is_flag=True, help="Code lightness only.")
@click.option("--twelve-bits", is_flag=True, help="12 bits a component instead of 8.")
@click.option(
    "--bits",
    type=click.IntRange(1, 16),
    help="Of a component: 8 to 16 in T.851 (from 2 if lossless), 1 to 12 in T.43, else 8 or 12.",
)
@click.option(
    "--full-chroma",
    is_flag=True,
    help="JPEG sampled 1:1:1 instead of 4:1:1. T.43 and T.45 always are.",
)
@click.option(
    "--custom-gamut",
    is_flag=True,
    help="A gamut that holds all of sRGB; in T.43 and MRC only where the default would clip.",
)
@click.option(
    "--illuminant",
    metavar="NAME",
    default="D50",
    help="The white of CIELAB: D50 (default), D65, D75, SA, SC, F2, F7, F11, or, except in MRC, "
    "2000K to 25000K.",
)
@click.option(
    "--t43-type",
    type=click.Choice(
        ["auto", "rgb", "cmy", "cmyk", "palette", "grey", "lab"], case_sensitive=False
    ),
    default="auto",
    help="The image type; default the smallest. rgb, cmy and cmyk dither to one bit a colour.",
)
@click.option("--plane-interleave", is_flag=True, help="T.43 plane by plane, not by stripes.")
@click.option(
    "--t851-process",
    type=click.Choice(["sequential", "progressive", "lossless"]),
    default="sequential",
    help="Of T.851 pages and layers; default sequential.",
)
@click.option(
    "--t851-levels",
    type=click.IntRange(1, 12),
    default=1,
    help="2 or more make T.851 hierarchical.",
)
@click.option(
    "--t851-predictor", type=click.IntRange(1, 7), default=4, help="Of lossless T.851; default 4."
)
@click.option(
    "--transcode", is_flag=True, help="Turn JPEG into T.851, or back, without loss or fitting."
)
@click.option("--mrc-mode", type=click.IntRange(1, 4), default=4, help="Of T.44; default 4.")
@click.option(
    "--mask-coder",
    "mask_coders",
    type=click.Choice(["mh", "mr", "mmr", "t85", "jbig2"]),
    multiple=True,
    help="One that MRC may use; repeat for more. Default all.",
)
@click.option(
    "--image-coder",
    "image_coders",
    type=click.Choice(["jpeg", "t43", "t45", "t851"]),
    multiple=True,
    help="One that MRC may use; repeat for more. Default all but t851.",
)
@click.option(
    "--strict", is_flag=True, help="Strictly standard MRC: JBIG2 within profile 2, and no T.851."
)
@json_option
def encode(
    documents: tuple[str, ...],
    output: str,
    coding: str,
    resolution: str | None,
    paper: str | None,
    lsb_first: bool,
    grey: bool,
    twelve_bits: bool,
    full_chroma: bool,
    custom_gamut: bool,
    plane_interleave: bool,
    mrc_mode: int,
    mask_coders: tuple[str, ...],
    image_coders: tuple[str, ...],
    as_json: bool,
    **settings: Any,  # those that EncodeOptions has under the same names
) -> None:
    """Code documents as fax data, page after page in one file.

    An option that cannot apply to the coding is refused.
    """
    from dataclasses import replace

    from faxemu.codecs.image import ColourOptions
    from faxemu.documents import EncodeOptions, Paper, encode_file
    from faxemu.documents.format import parse_resolution

    everything = EncodeOptions().mrc
    options = EncodeOptions(
        resolution=parse_resolution(resolution) if resolution else None,
        paper=Paper[paper.upper()] if paper else None,
        low_bit_first=lsb_first,
        colour=ColourOptions(
            colour=not grey,
            plane_interleave=plane_interleave,
            twelve_bits=twelve_bits,
            full_chroma=full_chroma,
            custom_gamut=custom_gamut,
        ),
        mrc=replace(
            everything,
            mode=mrc_mode,
            mask_coders=frozenset(mask_coders) or everything.mask_coders,
            image_coders=frozenset(image_coders) or everything.image_coders,
        ),
        **settings,
    )
    checking = partial(show_progress, doing="checked")
    conversion = encode_file(documents, output, coding, options, show_progress, checking=checking)
    report(conversion, as_json)


def show_progress(done: int, pages: int, doing: str = "coded") -> None:
    if sys.stderr.isatty():
        line = f"{doing} page {done} of {pages}"
        click.echo(f"{line if done < pages else ' ' * len(line)}\r", nl=False, err=True)


def report(conversion: Conversion, as_json: bool) -> None:
    if as_json:
        print_json(conversion.to_json())
        return
    for number, page in enumerate(conversion.pages, 1):
        click.echo(f"page {number}: {page}")
        for finding in page.flaws:
            click.echo(f"  {finding.rule}: {printable(finding.text)}")
    for finding in conversion.findings:
        click.echo(f"{finding.rule}: {printable(finding.text)}")
    if conversion.extensions:
        uses = " and ".join(EXTENSIONS[name] for name in conversion.extensions)
        click.echo(f"not standard: it uses {uses}; --strict writes standard T.44")
    elif conversion.extensions is not None:
        click.echo("standard T.44")
    for path in conversion.paths:
        click.echo(f"wrote {printable(str(path))}, {path.stat().st_size:,} bytes")


@click.command()
@click.argument("file")
@click.option("-o", "--output", metavar="OUT", required=True, help="A .pdf, .tif or .png to write.")
@click.option(
    "--width",
    type=click.IntRange(1, 32768),
    default=1728,
    help="Pixels in a row of raw MH, MR, MMR or T.45; default 1728.",
)
@click.option(
    "--resolution",
    metavar="DPI",
    help="Of a coding that states none: standard, fine, 300, 204x98... Pixels do not change.",
)
@click.option(
    "--bilevel-only",
    "--mrcbw",
    is_flag=True,
    help="Read MRC as an MRCbw terminal does: only the bi-level part.",
)
@json_option
def decode(
    file: str, output: str, width: int, resolution: str | None, bilevel_only: bool, as_json: bool
) -> None:
    """Decode fax data of any coding, found from its content."""
    from faxemu.documents import decode_file
    from faxemu.documents.format import parse_resolution

    dpi = parse_resolution(resolution) if resolution else None
    conversion = decode_file(file, output, width=width, resolution=dpi, bilevel_only=bilevel_only)
    report(conversion, as_json)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--coding",
    type=click.Choice(CODINGS, case_sensitive=False),
    help="What the data is meant to be; default found from its content.",
)
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    help="Write each page here as PNG, with each MRC layer at its own resolution and each "
    "component of a JPEG that has two or four. If one exists already, none is written. "
    "Several files get a folder each, named as they are.",
)
@click.option(
    "--dcs",
    metavar="HEX",
    help="Check against this DCS: a whole frame (ff 13 83 ...) as under `frames` in the JSON of "
    "a call, or its FIF.",
)
@click.option(
    "--nss",
    metavar="HEX",
    help="The NSS that went with the DCS, which may allow T.851 and all of JBIG2.",
)
@click.option(
    "--mrcbw", is_flag=True, help="Check against the black-and-white profile of MRC, T.4 H.5.5."
)
@click.option(
    "--width",
    type=click.IntRange(1, 32768),
    help="Pixels in a row of raw data; default that of the DCS, or 1728.",
)
@click.option(
    "--t45", is_flag=True, help="Read the file as lists of T.45 values, such as colour tags."
)
@json_option
def inspect(
    files: tuple[str, ...],
    coding: str | None,
    output: str | None,
    dcs: str | None,
    nss: str | None,
    mrcbw: bool,
    width: int | None,
    t45: bool,
    as_json: bool,
) -> int:
    """Show the structure of coded fax data, and check it.

    The status is 1 if the data is damaged, or breaks a standard or the DCS. It is 2 if a file
    could not be read; the others are still checked. With --json each file has a line of its own.
    """
    from faxemu.documents.inspection import inspect_file
    from faxemu.t30.hex_parsing import mode_from_hex

    if nss is not None and dcs is None:
        raise click.UsageError("--nss needs --dcs")
    if t45 and (output or dcs or mrcbw or coding):
        raise click.UsageError(
            "--t45 reads values, not pages, so it takes no -o, --dcs, --mrcbw or --coding"
        )
    is_one = len(files) == 1
    if output and len({Path(file).name for file in files}) < len(files):
        raise click.UsageError("two files have the same name, so -o cannot keep their images apart")
    format = None if dcs is None else mode_from_hex(dcs, nss).format
    check = partial(inspect_file, format=format, coding=coding, mrcbw=mrcbw, width=width, t45=t45)
    statuses = []
    for file in files:
        try:
            found = check(
                file, folder=Path(output, Path(file).name) if output and not is_one else output
            )
        except InputError as error:
            if is_one:
                raise
            click.echo(printable(f"faxemu: {error}"), err=True)
            statuses.append(2)
            continue
        statuses.append(0 if found.ok else 1)
        if as_json:
            print_json({"file": file} | found.to_json())
        else:
            lines = found.lines() if is_one else [f"{file}:", *found.lines(), ""]
            click.echo("\n".join(map(printable, lines)))
    if not is_one and not as_json:
        good, faulty, unread = map(statuses.count, range(3))
        click.echo(f"{len(files)} files: {good} without a breach, {faulty} with, {unread} not read")
    return max(statuses)
