"""Command lines that between them use every option of the first release."""

import json
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.calls.processes import wait_until

STORED = Path(__file__).parent / "stored"
FAXEMU = [sys.executable, "-m", "faxemu"]

WITHOUT_A_PORT = [
    "analyze mrc.faxcap -o pages --report r.html --redact shared.faxcap --call 1",
    "conform --list",
    "conform receiver/ecm/ctc --profile ecm --role receiver --jobs 1 -o kept --junit j.xml -v",
    "decode page.mh -o out.tif --width 1728 --resolution fine",
    "decode page.mrcbw --output out.png --bilevel-only",
    "encode page.png -o out --coding mh --resolution fine --paper b4 --header Us --lsb-first",
    "encode page.png -o out --coding jpeg --quality 60 --twelve-bits --full-chroma --custom-gamut",
    "encode page.png -o out --coding t43 --grey --plane-interleave",
    "encode page.png -o out --coding t851 --t851-process progressive",
    "encode page.png -o out --coding mrc --mrc-mode 2 --mask-coder mmr --image-coder jpeg",
    "inspect page.mrcbw -o layers --mrcbw",
    "inspect page.mh --width 1728 --dcs 00467800 --nss 00",
    "inspect page.mh --width 1728 --dcs 00467800",
    "inspect page.t45 --t45",
    "loopback page.png -o out.pdf --sender profile.toml --receiver ecm --ber 1e-6 --seed 2"
    " --fault lose:MCF --header Us --poll --capture new.faxcap",
    "modem --list",
    "profiles basic profile.toml",
    "replay mrc.faxcap --as receiver --call 1 -o out.pdf --capture new.faxcap",
]

_MODEM = "--port line --modem modem.toml"
_CALL = f"{_MODEM} --profile ecm --ident 555 --class 1 --capture new.faxcap"
_DIAL = "--number 5550199 --redials 1 --redial-seconds 1"
_RUN = "--run 'FAXEMU receive --once --port {port} -o {dir}/in.tif'"

# Each with the options of the `faxemu modem` that it needs.
ON_THE_WALL_CLOCK = {
    f"probe {_MODEM}": "--tcp 0 --model model.toml --ber 0 --seed 1 --quiet",
    f"send page.png {_CALL} {_DIAL} --header Us --subaddress 12 --password 34": (
        "--far-end far-end.toml --inbox filed --fault delay:0.01 --capture line.faxcap --calls 2"
    ),
    f"poll -o out.tif {_CALL} {_DIAL} --polling-address 1 --password 2": "--far-end ecm",
    f"receive -o out.tif --once --timeout 99 {_CALL} --offer page.png --polling-address 1": (
        "--far-end ecm --call-with page.png"
    ),
    f"replay mh.faxcap {_MODEM} --number 5550199 --wait 9": "--far-end basic",
    f"conform receiver/ecm/ctc {_MODEM} --number 5550199 --wait 9": "--far-end ecm",
    f"conform receiver/ecm/ctc {_RUN} --role receiver": "",
    "loopback page.png -o out.tif --realtime --receiver ecm": "",
}


def run(line, folder, modem=""):
    """The exit status of a command in a copy of the stored files, and the keys of its JSON."""
    shutil.copytree(STORED, folder, dirs_exist_ok=True)
    arguments = [word.replace("FAXEMU", shlex.join(FAXEMU)) for word in shlex.split(line)]
    with _modem(modem, folder):
        done = subprocess.run([*FAXEMU, *arguments, "--json"], cwd=folder, stdout=subprocess.PIPE)
    return {"status": done.returncode, "keys": sorted(set(keys_of(json.loads(done.stdout or "0"))))}


def keys_of(value, path=""):
    """Every key at every depth, as `pages.width`."""
    if isinstance(value, list):
        for item in value:
            yield from keys_of(item, path)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield path + key
            yield from keys_of(item, f"{path}{key}.")


@contextmanager
def _modem(options, folder):
    if not options:
        yield
        return
    command = [*FAXEMU, "modem", "--link", "line", *options.split()]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        try:
            wait_until((folder / "line").exists)
            yield
        finally:
            process.terminate()
