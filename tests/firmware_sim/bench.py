"""Modems on an exchange in virtual time, with the test at their keyboards."""

from faxemu.modem import dle
from firmware_sim.faults import Faults
from firmware_sim.firmware import make_modem
from firmware_sim.line.exchange import TelephoneExchange
from firmware_sim.models import Model

DIS = bytes.fromhex("ff138000eef8c4")
DCS = bytes.fromhex("ff13830062f8")
MCF = bytes.fromhex("ff138c")
CSI = bytes.fromhex("ff0340") + b"1".ljust(20)


class Keyboard:
    def __init__(self, bench, modem):
        self.bench = bench
        self.modem = modem
        self.unsent = bytearray()

    def type(self, data):
        self.unsent += data
        self.flush()

    def flush(self):
        del self.unsent[: self.modem.write(bytes(self.unsent))]

    def read(self):
        data = bytes(self.modem.output)
        self.modem.output.clear()
        return data

    def command(self, line):
        """Type a line, and return the words that come back at once."""
        self.type(f"{line}\r".encode())
        return self.words()

    def words(self):
        return [line for line in self.read().decode("latin-1").split("\r\n") if line]

    def until(self, text, seconds=120):
        """Let time pass until `text` has come. Returns everything up to there."""
        output = self.modem.output
        assert self.bench.run(seconds, lambda: text.encode() + b"\r\n" in output), bytes(output)
        end = output.index(text.encode() + b"\r\n") + len(text) + 2
        data = bytes(output[:end])
        del output[:end]
        return data

    def send(self, command, data):
        assert self.command(command) == ["CONNECT"]
        self.type(dle.stuff(data) + dle.END)

    def received(self, result):
        """The data between CONNECT and a result."""
        self.until("CONNECT")
        return dle.DleUnstuffer().feed(self.until(result))[0]


class Bench:
    def __init__(self, *specs, models=None, ber=0.0, seed=0, piece_seconds=1.0):
        self.signals = []
        faults = Faults.parse(specs, ber=ber, seed=seed)
        self.exchange = TelephoneExchange(faults, piece_seconds, self._on_call)
        self.clock = self.exchange.clock
        self.keyboards = [
            Keyboard(self, make_modem(self.exchange.add_jack(str(number)), model))
            for number, model in enumerate(models or [Model(), Model()], 1)
        ]
        for keyboard in self.keyboards:
            keyboard.command("ATE0+FCLASS=1")

    def _on_call(self, call):
        call.tap = self.signals.append

    def run(self, seconds, condition=lambda: False):
        end = self.clock.now + seconds
        while not condition() and self.clock.now < end:
            deadline = self.clock.deadline
            self.clock.advance(end if deadline is None else min(deadline, end))
            for keyboard in self.keyboards:
                if keyboard.unsent:
                    keyboard.flush()
        return condition()

    def connect(self):
        """Dial, answer and pass a DIS. Returns the caller and the answerer, both idle."""
        caller, answerer = self.keyboards[:2]
        caller.command("ATDT2")
        answerer.until("RING")
        answerer.command("ATA")
        answerer.until("CONNECT")
        answerer.type(DIS + dle.END)
        caller.until("OK")
        answerer.until("OK")
        self.run(2)
        self.signals.clear()
        return caller, answerer

    def of_kind(self, kind):
        return [signal for signal in self.signals if isinstance(signal, kind)]


def bits(data):
    """In line order."""
    return "".join(f"{octet:08b}"[::-1] for octet in data)
