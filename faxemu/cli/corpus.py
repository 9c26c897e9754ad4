"""`faxemu corpus`, which writes T.44 streams for testing a reader."""

from pathlib import Path

import click

from faxemu.cli.printing import printable


@click.command()
@click.option("-o", "--output", metavar="DIR", required=True, help="A new or empty folder.")
def corpus(output: str) -> None:
    """Write T.44 (MRC) streams for testing a reader.

    Each valid stream comes with the picture that it must give, and each invalid one breaks a rule.
    DIR/index.json lists them, with the clause and DCS of each.
    """
    from faxemu.conformance.corpus.files import INDEX, write_corpus

    streams = write_corpus(output)
    valid = sum(bool(stream["valid"]) for stream in streams)
    counts = f"{valid} valid and {len(streams) - valid} invalid streams"
    click.echo(printable(f"Wrote {counts}, listed in {Path(output, INDEX)}"))
