"""Asterisk, Kamailio and rtpengine, each with a configuration that names only 127.0.0.1.

They are unpacked and not installed, so that no service starts:

    .ci/unpack bullseye /opt/sip-peers/asterisk asterisk
    .ci/unpack bookworm /opt/sip-peers/servers kamailio rtpengine-daemon

FAXEMU_SIP_PEERS names another place. They run only within `network_namespace`, which needs root.
"""

import ctypes
import fcntl
import os
import re
import shlex
import signal
import socket
import struct
import subprocess
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

from tests import needs
from tests.calls.processes import wait_until

PASSWORD = "correct-horse"
CLONE_NEWNET, SIOCSIFFLAGS, IFF_UP = 0x40000000, 0x8914, 1
ASTERISK_MODULES = """
    res_timing_timerfd res_sorcery_config res_sorcery_memory res_sorcery_astdb res_pjproject
    res_pjsip res_pjsip_session res_pjsip_pubsub res_pjsip_sdp_rtp res_pjsip_t38
    res_pjsip_registrar res_pjsip_authenticator_digest res_pjsip_outbound_authenticator_digest
    res_pjsip_endpoint_identifier_user res_rtp_asterisk chan_pjsip res_fax res_fax_spandsp
    codec_ulaw codec_alaw pbx_config res_clioriginate app_verbose app_read res_srtp
    func_groupcount func_lock
"""


@contextmanager
def network_namespace():
    """Put this thread, and the processes that it starts, where there is only a loopback."""
    _tree("asterisk")
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open("rb") as outside:
        if libc.unshare(CLONE_NEWNET):
            needs.missing("root, for a network namespace")
        try:
            with socket.socket() as control:
                fcntl.ioctl(control, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
            yield
        finally:
            assert libc.setns(outside.fileno(), CLONE_NEWNET) == 0


def _tree(name):
    root = Path(os.environ.get("FAXEMU_SIP_PEERS", "/opt/sip-peers")) / name
    if not (root / "unpacked").exists() or os.environ.get("FAXEMU_TEST_BARE"):
        needs.missing(f"{name} unpacked in {root.parent}")
    return root


def _command(root, program, *arguments):
    """A program of an unpacked tree, run by that tree's own loader and libraries."""
    assert [name for _, name in socket.if_nameindex() if name.startswith("e")] == []
    folders = [*root.glob("usr/lib/*-linux-gnu"), *root.glob("lib/*-linux-gnu"), root / "usr/lib"]
    loaders = (path for folder in folders for path in sorted(folder.glob("ld-*.so*")))
    loader = next(path for path in loaders if not path.is_symlink())
    libraries = ":".join(map(str, [*folders, folders[0] / "kamailio"]))
    return [loader, "--library-path", libraries, root / program, *arguments]


@contextmanager
def _serving(command, log, ready):
    with (
        log.open("wb") as output,
        subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
        ) as process,
    ):
        try:
            wait_until(lambda: ready() or process.poll() is not None)
            assert process.poll() is None, log.read_text("latin-1")[-3000:]
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


class Asterisk:
    """A fax terminal on port 5060. It takes calls and registrations from alice, by digest.

    Number 100 receives a fax, 200 does so after ringing and reading four digits, and 486 is busy.
    3NN receives up to NN faxes at once, which `counts` and `faxes` tell of.
    `send` calls `callee`, a SIP URI, or else the registered alice. With a `certificate` it also
    has TLS on port 5061. `endpoint` lists more settings for its calls.
    """

    def __init__(
        self,
        folder,
        *,
        t38=True,
        ecm=True,
        recovery="redundancy",
        callee=None,
        certificate=None,
        endpoint=(),
    ):
        self._root = _tree("asterisk")
        self._folder = folder = folder / "asterisk"
        self._far_end = "far" if callee else "alice"
        folder.mkdir()
        self.received = folder / "received.tif"
        self.page = folder / "page.tif"
        places = ["etc", "varlib", "db", "key", "cache", "spool", "run", "log"]
        directories = [f"ast{place}dir => {folder}" for place in places]
        directories.append(f"astmoddir => {next(self._root.glob('usr/lib/**/asterisk/modules'))}")
        directories.append(f"astdatadir => {self._root}/usr/share/asterisk")
        modules = [f"load={name}.so" for name in ASTERISK_MODULES.split()]
        yes = {True: "yes", False: "no"}
        tls = (
            "[tls] | type=transport | protocol=tls | bind=127.0.0.1:5061 | method=tlsv1_2"
            f" | cert_file={certificate} | priv_key_file={certificate} | "
        )
        files = {
            "asterisk": " | ".join(["[directories]", *directories, "[options] | verbose=3"]),
            "modules": " | ".join(["[modules] | autoload=no", *modules]),
            "rtp": "[general] | rtpstart=10000 | rtpend=10999 | icesupport=no",
            "udptl": "[general] | udptlstart=11000 | udptlend=11999 | udptlfecentries=3"
            " | udptlfecspan=3",
            "res_fax": f"[general] | ecm={yes[ecm]}",
            "logger": "[logfiles] | full=notice,warning,error,verbose,fax",
            "pjsip": "[udp] | type=transport | protocol=udp | bind=127.0.0.1:5060"
            " | [tcp] | type=transport | protocol=tcp | bind=127.0.0.1:5060"
            f" | {tls if certificate else ''}"
            "[base](!) | type=endpoint | context=fax | disallow=all | allow=ulaw,alaw"
            " | direct_media=no | media_address=127.0.0.1 | bind_rtp_to_media_address=yes"
            f" | t38_udptl={yes[t38]} | {' | '.join([f't38_udptl_ec={recovery}', *endpoint])}"
            " | [alice](base) | auth=alice | aors=alice"
            " | [alice] | type=aor | max_contacts=1 | remove_existing=yes"
            f" | [alice] | type=auth | username=alice | password={PASSWORD}"
            " | [far](base) | aors=far | outbound_auth=alice | from_user=5550123"
            f" | [far] | type=aor | contact={callee or 'sip:127.0.0.1:9'}",
            "extensions": "[fax] | exten => 100,1,Answer()"
            f" | same => n,ReceiveFAX({self.received},f)"
            " | exten => 200,1,Ringing() | same => n,Wait(1) | same => n,Answer()"
            " | same => n,Read(DIGITS,,4,,,10) | same => n,Verbose(0,DIGITS ${DIGITS})"
            " | same => n,Goto(100,1)"
            # The lock makes calls that come together count themselves one at a time.
            " | exten => _3XX,1,GotoIf($[${LOCK(load)} = 0]?1) | same => n,Set(GROUP()=load)"
            " | same => n,Set(UP=${GROUP_COUNT(load)}) | same => n,NoOp(${UNLOCK(load)})"
            " | same => n,Verbose(0,UP ${UP}) | same => n,GotoIf($[${UP} > ${EXTEN:1}]?486,1)"
            f" | same => n,Answer() | same => n,ReceiveFAX({folder}/fax-${{UNIQUEID}}.tif,f)"
            " | exten => 486,1,Hangup(17)"
            f" | exten => send,1,SendFAX({self.page},f)"
            " | exten => h,1,Verbose(0,RESULT ${FAXSTATUS} ${FAXMODE} ${FAXPAGES} ${FAXERROR})",
        }
        for name, text in files.items():
            (folder / f"{name}.conf").write_text(text.replace(" | ", "\n") + "\n")

    def __enter__(self):
        console = self._folder / "console"
        self._serving = _serving(self._command("-f", "-n"), console, self._is_ready)
        self._process = self._serving.__enter__()
        return self

    def __exit__(self, *exception):
        self._serving.__exit__(*exception)
        if exception[0]:
            print(self.log().partition("Asterisk Ready")[2][-6000:])

    def exit_status(self):
        """None while it runs."""
        return self._process.poll()

    def send(self):
        self._order(f"channel originate PJSIP/{self._far_end} extension send@fax")

    def counts(self):
        """Its own figures, once every call has ended."""
        wait_until(lambda: re.search(r"\b0 active call", self._order("core show calls")))
        stats = self._order("fax show stats")
        return {
            "dialled": int(re.search(r"(\d+) calls? processed", self._order("core show calls"))[1]),
            "succeeded": sum(map(int, re.findall(r"Success +: (\d+)", stats))),
            "pages": sum(map(int, re.findall(r": RESULT \S+ \S+ (\d+)", self.log()))),
            "most_at_once": max(map(int, re.findall(r": UP (\d+)", self.log()))),
        }

    def faxes(self):
        return list(self._folder.glob("fax-*.tif"))

    def result(self):
        """The status of its first fax, "T38" or "audio", and the number of pages."""
        wait_until(lambda: ": RESULT" in self.log())
        status, mode, pages = re.search(r": RESULT (\S*) (\S*) (\S*)", self.log()).groups()
        return status, mode, int(pages or 0)

    def log(self):
        path = self._folder / "full"
        return path.read_text("latin-1") if path.exists() else ""

    def _order(self, text):
        done = subprocess.run(self._command("-rx", text), check=True, capture_output=True)
        return done.stdout.decode()

    def _is_ready(self):
        return "Asterisk Ready" in self.log()

    def _command(self, *arguments):
        configuration = self._folder / "asterisk.conf"
        return _command(self._root, "usr/sbin/asterisk", "-C", configuration, *arguments)


def asterisk_on_path(folder):
    """A PATH on which Asterisk looks as if it were installed under `folder`."""
    root, script = _tree("asterisk"), folder / "sbin/asterisk"
    for name in ("lib", "share"):
        (folder / name).symlink_to(root / "usr" / name)
    command = shlex.join(map(str, _command(root, "usr/sbin/asterisk")))
    script.parent.mkdir()
    script.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    script.chmod(0o755)
    return f"{script.parent}{os.pathsep}{os.environ['PATH']}"


@contextmanager
def wiretap(path):
    """Record all that crosses the namespace's loopback, as someone on the path would."""
    needs.tool("dumpcap")
    command, log = ["dumpcap", "-q", "-P", "-i", "lo", "-w", path], path.with_suffix(".log")
    with _serving(command, log, path.exists) as process:
        yield
        process.terminate()
        process.wait(30)


def kamailio(folder, algorithm="MD5"):
    """A registrar and record-routing proxy on port 5070, which challenges everything new."""
    root = _tree("servers")
    modules = ["pv", "tm", "sl", "rr", "textops", "siputils", "usrloc", "registrar", "auth"]
    loads = "\n".join(f'loadmodule "{name}.so"' for name in modules)
    (folder / "kamailio.cfg").write_text(f"""
listen=udp:127.0.0.1:5070
listen=tcp:127.0.0.1:5070
children=1
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
use_dns_cache=no
{loads}
modparam("auth", "algorithm", "{algorithm}")
request_route {{
    if (has_totag()) {{ if (loose_route() || t_check_trans()) t_relay(); exit; }}
    if (is_method("CANCEL")) {{ if (t_check_trans()) t_relay(); exit; }}
    if (!pv_auth_check("fax.test", "{PASSWORD}", "0", "0")) {{
        auth_challenge("fax.test", "1"); exit;
    }}
    if (is_method("REGISTER")) {{ save("location"); exit; }}
    consume_credentials();
    if ($rU == "100") $ru = "sip:100@127.0.0.1:5060";
    else if (!lookup("location")) {{ sl_send_reply("404", "Not Found"); exit; }}
    record_route();
    t_relay();
}}
""")
    options = ["-f", folder / "kamailio.cfg", "-Y", folder, "-DD", "-E"]
    options += ["-L", next(root.glob("usr/lib/*/kamailio/modules"))]
    command = _command(root, "usr/sbin/kamailio", *options)
    return _serving(command, folder / "kamailio.log", lambda: _is_listening(5070))


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def rtpengine(folder):
    """A media relay and T.38 gateway, outside the kernel, which `rewrite_sdp` drives."""
    options = "--config-file=none --foreground --log-stderr --table=-1 --interface=127.0.0.1"
    options += " --listen-ng=127.0.0.1:2223 --port-min=12000 --port-max=12099 --num-threads=2"
    log = folder / "rtpengine.log"
    command = _command(_tree("servers"), "usr/bin/rtpengine", *options.split())
    return _serving(command, log, lambda: "Startup complete" in log.read_text())


def rewrite_sdp(command, sdp, t38=None):
    """Give rtpengine an "offer" or an "answer", and get the SDP for the other side."""
    message = {"command": command, "call-id": "c", "from-tag": "a", "sdp": sdp, "ICE": "remove"}
    message |= {"T.38": [t38]} if t38 else {"to-tag": "b"}
    with socket.socket(type=socket.SOCK_DGRAM) as control:
        control.settimeout(20)
        control.sendto(f"{uuid.uuid4().hex} {_bencode(message)}".encode(), ("127.0.0.1", 2223))
        reply = control.recv(65535).decode()
    found = re.search(r"3:sdp(\d+):", reply)
    return reply[found.end() :][: int(found[1])]


def _bencode(value):
    if isinstance(value, dict):
        return f"d{''.join(_bencode(k) + _bencode(v) for k, v in sorted(value.items()))}e"
    if isinstance(value, list):
        return f"l{''.join(map(_bencode, value))}e"
    return f"{len(value)}:{value}"
