"""What a PDF page costs through the command, beside Ghostscript in the same run.

    python -m benchmarks.pdf [FILE ...]

The cost of a further page is the difference between the whole file and its first page alone, each
the least of three runs. It includes the check before dialling. The default files are the two long
standards of ../shared/specs, and the twelve real pages joined into one file.
"""

import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pikepdf

from tests import needs


def cpu_seconds(*command):
    def spent():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    times = []
    for _ in range(3):
        start = spent()
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        times.append(spent() - start)
    return min(times)


def compare(path, out):
    with pikepdf.open(path) as pdf:
        pages = len(pdf.pages)

    def further_ms(command):
        return 1000 * (cpu_seconds(*command(pages)) - cpu_seconds(*command(1))) / (pages - 1)

    encode = sys.executable, "-m", "faxemu", "encode", path, "-o", out, "--coding"
    gs = needs.tool("gs"), "-q", "-sDEVICE=tiffg4", "-r204x196", "-o", out
    theirs = further_ms(lambda last: (*gs, f"-dLastPage={last}", path))
    mmr = further_ms(lambda last: (*encode, "mmr", "--pages", f"1-{last}"))
    mrc = further_ms(lambda last: (*encode, "mrc", "--pages", f"1-{last}"))
    print(
        f"{Path(path).name}, {pages} pages: MMR {mmr:.1f} ms, Ghostscript {theirs:.1f} ms, "
        f"ratio {mmr / theirs:.2f}; MRC {mrc:.0f} ms"
    )


def main():
    with TemporaryDirectory() as folder:
        paths = sys.argv[1:]
        if not paths:
            joined = Path(folder, "real-pages.pdf")
            pages = sorted(needs.shared("data/real-pages/pdfs").glob("*.pdf"))
            subprocess.run([needs.tool("qpdf"), "--empty", "--pages", *pages, "--", joined])
            paths = [needs.shared("specs/V.34.pdf"), needs.shared("specs/V.8.pdf"), joined]
        for path in paths:
            compare(path, Path(folder, "out"))


if __name__ == "__main__":
    main()
