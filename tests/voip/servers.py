"""A DNS resolver on loopback, and certificates, for tests of finding and trusting a server."""

import socket
import subprocess
import threading

import dns.message
import dns.rcode
import dns.rdatatype
import dns.rrset

from faxemu.voip.addresses import SocketAddress
from tests import needs


class Resolver:
    """Answers from `records`, which are lines of NAME TYPE DATA. Tests may change them.

    It fails the types in `failing`, and holds its answers back while `is_awake` is clear.
    """

    def __init__(self, *records, ttl=30):
        self.records, self.ttl, self.failing, self.asked = list(records), ttl, set(), []
        self.is_awake = threading.Event()
        self.is_awake.set()
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self.address = SocketAddress(*self._socket.getsockname())
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self.is_awake.set()
        self._socket.sendto(b"", self.address)
        self._thread.join()
        self._socket.close()

    def _serve(self):
        while (arrival := self._socket.recvfrom(4096))[0]:
            query = dns.message.from_wire(arrival[0])
            [question], response = query.question, dns.message.make_response(query)
            name, kind = question.name.to_text(True), dns.rdatatype.to_text(question.rdtype)
            self.asked.append(f"{name} {kind}")
            self.is_awake.wait()
            own = [line.split(" ", 2)[1:] for line in self.records if line.split()[0] == name]
            if kind in self.failing:
                response.set_rcode(dns.rcode.SERVFAIL)
            elif not own:
                response.set_rcode(dns.rcode.NXDOMAIN)
            elif data := [text for each, text in own if each == kind]:
                response.answer.append(dns.rrset.from_text(f"{name}.", self.ttl, "IN", kind, *data))
            self._socket.sendto(response.to_wire(), arrival[1])


def certificate(folder, stem, names="IP:127.0.0.1", *, issuer=None):
    """A PEM file with a new key and its certificate. Without an issuer it can be one itself."""
    needs.tool("openssl")
    path = folder / f"{stem}.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    options = ["-subj", f"/CN={stem}", "-addext", f"subjectAltName={names}", "-keyout", "-"]
    if issuer:
        options += ["-CA", issuer, "-CAkey", issuer, "-addext", "basicConstraints=CA:FALSE"]
    else:
        options += ["-addext", "keyUsage=keyCertSign,digitalSignature"]
    made = subprocess.run([*command.split(), *options], check=True, capture_output=True)
    path.write_bytes(made.stdout)
    return path
