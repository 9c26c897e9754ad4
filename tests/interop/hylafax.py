"""HylaFAX's faxsend and faxgetty on a pseudo-terminal, unmodified and without the scheduler.

Installing the packages would bring in a mail server, so they are only unpacked:

    apt-get download hylafax-server hylafax-client
    for deb in hylafax-*.deb; do dpkg -x "$deb" /opt/hylafax; done

FAXEMU_HYLAFAX names another place. The programs need root, and then run as the user uucp.
"""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from tests import needs

SENT = 2  # the exit status of faxsend when all went well
IDENT = "+1 555 0133"
FORMATS = {"mh": 0, "mr": 1, "mmr": 3, "t85": 4}


def _installation():
    usr = Path(os.environ.get("FAXEMU_HYLAFAX", "/opt/hylafax")) / "usr"
    if not (usr / "sbin/faxgetty").exists():
        needs.missing(f"HylaFAX unpacked in {usr.parent}")
    if os.geteuid() != 0:
        needs.missing("root, for HylaFAX")
    return usr


def wait_for(condition, seconds, what):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"no {what} after {seconds} s"
        time.sleep(0.1)
    return value


class Hylafax:
    """A spool for one modem, as a context manager. Keywords are lines of the modem's config,
    such as Class1JBIGSupport="true", without which it neither offers nor sends T.85."""

    def __init__(self, port, modem_type="Class1", **config):
        self._usr = _installation()
        self._device = Path(port).resolve()
        self._id = str(self._device.relative_to("/dev")).replace("/", "_")
        # pytest's own folders are closed to uucp.
        self.spool = Path(tempfile.mkdtemp(prefix="hylafax-"))
        for folder in ("etc", "sendq", "docq", "recvq", "info", "log", "status", "tmp"):
            (self.spool / folder).mkdir()
        config = {
            "ModemType": modem_type,
            "LocalIdentifier": f'"{IDENT}"',
            "UUCPLockDir": self.spool / "tmp",
            "SessionTracing": "0xFFF",
            "RingsBeforeAnswer": 1,
            "ModemResetDelay": 0,  # By default it sleeps 5.6 s for a real modem to start.
            "ModemSoftResetCmdDelay": 0,
            "FaxRcvdCmd": "/bin/true",
            **config,
        }
        self._write(f"etc/config.{self._id}", [f"{key}: {text}" for key, text in config.items()])

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        print(self.log())  # pytest shows it if the test failed
        shutil.rmtree(self.spool)

    def send(
        self, tiff, number="123", *, pages=1, ecm=True, coding="mmr", bit_rate=14400, timeout=180
    ):
        """Send a fine A4 fax TIFF in `coding` or a lesser one. Returns whether that worked."""
        shutil.copy(tiff, self.spool / "docq/doc1.tif")
        job = (
            f"jobid:1 groupid:1 state:6 number:{number} external:{number} owner:uucp sender:test "
            "mailaddr:test@localhost client:localhost modem:any jobtype:facsimile "
            f"totpages:{pages} resolution:196 pagewidth:209 pagelength:296 "
            f"desiredbr:{bit_rate // 2400 - 1} "
            f"desiredec:{2 * ecm} desireddf:{FORMATS[coding]} "
            f"pagehandling:{'21S' * (pages - 1)}21P fax:0::docq/doc1.tif"
        )
        self._write("sendq/q1", job.split())
        with self._running("lib/hylafax/bin/faxsend", "-m", self._id, "sendq/q1") as faxsend:
            return faxsend.wait(timeout) == SENT

    @contextmanager
    def answering(self):
        """Run faxgetty. The block begins once it has set the modem up."""
        status = self.spool / "status" / self._id
        with self._running("sbin/faxgetty", "-q", self.spool, self._device):
            wait_for(lambda: status.exists() and "idle" in status.read_text(), 60, "idle faxgetty")
            yield

    def received(self, timeout=180):
        """The TIFF of the fax that faxgetty is receiving, once its call is over."""
        wait_for(lambda: "SESSION END" in self.log(), timeout, "end of HylaFAX's session")
        (tiff,) = (self.spool / "recvq").glob("fax*.tif")
        return tiff

    def log(self):
        """The session logs so far."""
        logs = sorted((self.spool / "log").glob("c*"))
        return "".join(path.read_text("latin-1") for path in logs)

    def _write(self, name, lines):
        (self.spool / name).write_text("".join(f"{line}\n" for line in lines))

    @contextmanager
    def _running(self, program, *arguments):
        for path in (self.spool, *self.spool.rglob("*"), self._device):
            shutil.chown(path, "uucp")
        environment = {**os.environ, "LD_LIBRARY_PATH": str(self._usr / "lib/hylafax")}
        command = [self._usr / program, *arguments]
        with subprocess.Popen(command, cwd=self.spool, env=environment) as process:
            try:
                yield process
            finally:
                process.kill()
