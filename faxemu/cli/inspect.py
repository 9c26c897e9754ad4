"""`faxemu inspect`: the structure of a coded file, and whether it keeps to the standards."""

import click

from faxemu.cli.printing import json_option, print_json, printable


@click.command()
@click.argument("file")
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    help="Write each page here as PNG, with each MRC layer at its own resolution and each "
    "component of a JPEG that has two or four. If one exists already, none is written.",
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
    file: str,
    output: str | None,
    dcs: str | None,
    nss: str | None,
    mrcbw: bool,
    width: int | None,
    t45: bool,
    as_json: bool,
) -> int:
    """Show the structure of coded fax data, and check it.

    The status is 1 if the data is damaged, or breaks a standard or the DCS.
    """
    from faxemu.documents.inspection import inspect_file
    from faxemu.t30.hex_parsing import mode_from_hex

    if nss is not None and dcs is None:
        raise click.UsageError("--nss needs --dcs")
    if t45 and (output or dcs or mrcbw):
        raise click.UsageError("--t45 reads values, not pages, so it takes no -o, --dcs or --mrcbw")
    format = None if dcs is None else mode_from_hex(dcs, nss).format
    found = inspect_file(file, format, mrcbw=mrcbw, width=width, t45=t45, folder=output)
    if as_json:
        print_json(found.to_json())
    else:
        click.echo("\n".join(map(printable, found.lines())))
    return 0 if found.ok else 1
