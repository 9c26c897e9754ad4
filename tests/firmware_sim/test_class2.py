"""Class 2 and 2.0 firmware at the keyboard, with our Class 1 terminal at the far end."""

import random
import re
import tracemalloc
from itertools import pairwise

import pytest

from faxemu.codecs import t4
from faxemu.codecs.bits import reverse_bits
from faxemu.modem import dle
from faxemu.t30.frames import frame_name
from faxemu.t30.profile import load_profile
from faxemu.t30.signals import CarrierSignal, FrameSignal
from firmware_sim.firmware.class2.streams import RECEIVE_BUFFER
from firmware_sim.firmware.modem import XOFF, XON
from firmware_sim.memory_link import MemoryLink
from firmware_sim.models import Model
from tests.firmware_sim.bench import Bench, bits
from tests.modem.class2_calls import CLASS2, End, speckles, strip

EOL = "000000000001"
PAGE = strip(1)
each_class = pytest.mark.parametrize("service_class", CLASS2)


class Desk(Bench):
    """A keyboard on a Class 2 modem. `far_end` puts a terminal on the other modem."""

    def __init__(self, service_class, *setup, faults=(), model=None):
        super().__init__(*faults, models=[model or Model(), Model()])
        self.keys, self.link = self.keyboards[0], None
        for line in (f"+FCLASS={service_class}", *setup):
            assert self.keys.command(f"AT{line}") == ["OK"]

    def far_end(self, end, number=None):
        self.link = MemoryLink(end.modem_call(number), self.keyboards[1].modem)
        self.link.pump()
        return end

    def run(self, seconds, condition=lambda: False):
        end = self.clock.now + seconds
        while not condition() and self.clock.now < end:
            deadlines = (end, self.clock.deadline)
            self.clock.advance(min(deadline for deadline in deadlines if deadline is not None))
            self.keys.flush()
            if self.link:
                self.link.pump()
        return condition()

    def say(self, line, result="OK"):
        """The lines that a command draws, up to its result."""
        self.keys.type(f"{line}\r".encode())
        return self.lines(result)

    def lines(self, result="OK"):
        return re.findall(r"[ -~]+", self.keys.until(result, 400).decode("latin-1"))

    def dial(self, profile="basic"):
        receiver = self.far_end(End("1", profile, ident="far"))
        return receiver, self.say("ATD2")

    def answer(self, pages, profile="basic"):
        sender = self.far_end(End("1", profile, sends=pages, ident="far"), "1")
        self.keys.until("RING")
        return sender, self.say("ATA")

    def read_page(self, seconds=400):
        self.keys.type(b"\x12")
        stream, data, output = dle.DleUnstuffer(), bytearray(), self.keys.modem.output
        self.arrivals = [self.clock.now]
        while not stream.ending:
            assert self.run(seconds, lambda: output)
            piece, output[:] = stream.feed(bytes(output))
            data += piece
            self.arrivals.append(self.clock.now)
        return bytes(data)

    @property
    def names(self):
        return [frame_name(frame.octets) for frame in self.of_kind(FrameSignal)]


def coded(page=PAGE, scheme="mh", **options):
    return dle.stuff(reverse_bits(t4.encode(page.image, scheme, **options)))


def test_every_class_is_listed():
    assert Desk("2").say("AT+FCLASS=?") == ["0,1,1.0,2,2.0", "OK"]


@pytest.mark.parametrize(
    ("service_class", "line", "answer"),
    [
        ("2", "+FDCC=?", "(0,1),(0-5),(0-2),(0-2),(0,1,3),(0-2),(0),(0-7)"),
        ("2.0", "+FCC=?", "(0-7),(0-5),(0-2),(0-2),(0,1,3),(0-1),(0),(0-7)"),
        ("2", "+FDCC=0,3,,,1;+FDIS?", "0,3,0,2,1,0,0,0"),
        ("2.0", "+FIS=0;+FCC?", "1,5,0,2,0,0,0,0"),
        ("2", '+FLID="Ab; 1";+FLID?', '"Ab; 1"'),
        ("2", "+FPHCTO=200;+FPHCTO?", "200"),
        ("2.0", "+FCT=3C;+FCT?", "3C"),
        ("2.0", "+FCT=3C;+FIP;+FCT?", "1E"),
        ("2.0", "+FHS?", "00"),
        ("2", "+FMFR?", "faxemu"),
    ],
)
def test_parameters(service_class, line, answer):
    assert Desk(service_class).say(f"AT{line}") == [answer, "OK"]


@pytest.mark.parametrize(
    ("service_class", "lines"),
    [
        ("2", "+FCC? +FNR=1 +FDCC=2 +FDCC=,,,,2 +FDCC=1,1,1,1,1,1,0,1,1 +FPHCTO=1E +FTBC=1 +FET=2"),
        ("2", '+FDT +FDR +FBADLIN=3 +FTH=3 +FLID=1 +FLID="123456789012345678901" +FDCS=1'),
        ("2.0", "+FDCC? +FET=2 +FDT=1 +FPP=1 +FIE=1 +FFC=1 +FCQ=2 +FRQ=1,1 +FPS=0 +FCC=,6 +FND=1"),
    ],
)
def test_what_is_not_implemented_or_out_of_place_is_an_error(service_class, lines):
    keys = Desk(service_class).keys
    assert {line: keys.command(f"AT{line}") for line in lines.split()} == {
        line: ["ERROR"] for line in lines.split()
    }


def test_sending_in_class_2():
    desk = Desk("2", '+FLID="near"')
    receiver, lines = desk.dial()
    assert lines == ["+FCON", '+FCSI:"far"', "+FDIS:1,3,0,2,1,0,0,0", "OK"]
    for ending, lines in ((0, ["+FPTS:1", "OK"]), (2, ["+FPTS:1", "+FHNG:0", "OK"])):
        assert desk.say("AT+FDT", "CONNECT")[:-1] == ["+FDCS:1,3,0,2,0,0,0,0"] * (not ending)
        assert desk.keys.read() == XON
        desk.keys.type(coded() + dle.END)
        assert (desk.lines(), desk.say(f"AT+FET={ending}")) == (["OK"], lines)
    desk.run(5)
    assert (receiver.images, receiver.result.remote_ident) == ([PAGE.image] * 2, "near")


def test_sending_in_class_2_0():
    desk = Desk("2.0", "+FNR=1,1,1,1")
    receiver, lines = desk.dial()
    assert lines == ["+FCO", '+FCI:"far"', "+FIS:1,3,0,2,1,0,0,0", "OK"]
    assert desk.say("AT+FDT", "CONNECT") == ["+FCS:1,3,0,2,0,0,0,0", "CONNECT"]
    desk.keys.type(coded() + b"\x10;")
    assert desk.lines() == ["OK"]
    lines = desk.say("AT+FIS=0;+FDT", "CONNECT")
    assert lines == ['+FCI:"far"', "+FIS:1,3,0,2,1,0,0,0", "+FCS:0,3,0,2,0,0,0,0", "CONNECT"]
    desk.keys.type(coded() + b"\x10.")
    assert desk.lines() == ["+FHS:00", "OK"]
    assert [page.page.resolution.y for page in receiver.received] == [196, 98]
    assert desk.say("AT+FIS?") == ["1,5,0,2,0,0,0,0", "OK"]


def test_a_page_may_come_in_parts():
    desk = Desk("2")
    receiver, _ = desk.dial()
    data = reverse_bits(t4.encode(PAGE.image, "mh"))
    for command, part in (("AT+FDT=0,1,0,2", data[:999]), ("AT+FDT", data[999:])):
        desk.say(command, "CONNECT")
        desk.keys.type(dle.stuff(part) + dle.END)
        desk.lines()
        desk.run(2)
    desk.say("AT+FET=2")
    assert receiver.images == [PAGE.image]


@pytest.mark.parametrize(("scheme", "coding"), [("mh", 0), ("mr", 1)])
@pytest.mark.parametrize("with_rtc", [False, True])
def test_the_modem_fills_rows_and_sends_one_rtc(scheme, coding, with_rtc):
    desk = Desk("2.0", f"+FIS=,,,,{coding}")
    receiver, _ = desk.dial(load_profile("basic", line_time_ms=20))
    desk.say("AT+FDT", "CONNECT")
    desk.keys.type(coded(scheme=scheme, end_marker=with_rtc) + b"\x10.")
    desk.lines()
    on_line = bits([signal.data for signal in desk.of_kind(CarrierSignal) if signal.data][-1])
    _, *rows = on_line.split(EOL)
    assert min(len(EOL + row) for row in rows[:-6]) == 9600 * 20 // 1000
    assert (len(rows), rows[-6:-1]) == (PAGE.height + 6, ["1" * coding] * 5)
    assert receiver.images == [PAGE.image]


@pytest.mark.parametrize(("flow", "characters"), [(1, XOFF + XON), (2, b"")])
def test_the_buffer_is_finite(flow, characters):
    desk = Desk("2.0", f"+FLO={flow}", model=Model(buffer_octets=1024))
    desk.dial()
    desk.say("AT+FDT", "CONNECT")
    data = coded(speckles(100))
    desk.keys.type(data)
    assert len(data) - len(desk.keys.unsent) < 1100
    desk.run(10)
    assert 0 < len(data) - len(desk.keys.unsent) - 9600 * 10 // 8 < 3000
    assert desk.keys.read()[:2] == characters


@pytest.mark.parametrize("ecm", [0, 1])
def test_a_slow_program_is_covered_by_fill_or_short_blocks(ecm):
    desk = Desk("2.0", f"+FIS=,,,,,{ecm}")
    receiver, _ = desk.dial("ecm")
    desk.say("AT+FDT", "CONNECT")
    data = coded() + b"\x10."
    for start in range(0, len(data), 600):
        desk.keys.type(data[start : start + 600])
        desk.run(2)
    assert (desk.lines(), receiver.images) == (["+FHS:00", "OK"], [PAGE.image])


def test_underflow():
    desk = Desk("2.0", "+FCT=4")
    desk.dial()
    desk.say("AT+FDT", "CONNECT")
    desk.keys.type(coded()[:500])
    assert desk.keys.until("OK") == b"\x18\r\n+FHS:43\r\n\r\nOK\r\n"
    assert (desk.names[-1], desk.say("AT+FHS?")) == ("DCN", ["43", "OK"])


def test_rtn_is_error_in_class_2_0_and_the_page_may_go_again():
    desk = Desk("2.0", faults=["replace:MCF=RTN"])
    desk.dial()
    desk.say("AT+FDT", "CONNECT")
    desk.keys.type(coded() + b"\x10.")
    assert (desk.lines("ERROR"), desk.say("AT+FPS?")) == (["ERROR"], ["2", "OK"])
    desk.say("AT+FDT", "CONNECT")
    desk.keys.type(coded() + b"\x10.")
    assert (desk.lines(), desk.names.count("DCS")) == (["+FHS:00", "OK"], 2)


def test_the_least_rate():
    desk = Desk("2", "+FMINSP=3", faults=["replace:CFR=FTT:all"])
    desk.dial("ecm")
    assert desk.say("AT+FDT")[-3:] == ["+FDCS:1,3,0,2,0,0,0,0", "+FHNG:27", "OK"]


def test_receiving_in_class_2():
    desk = Desk("2", "+FCR=1")
    _, lines = desk.answer([PAGE])
    assert lines == ["+FCON", '+FTSI:"far"', "+FDCS:1,3,0,2,0,0,0,0", "OK"]
    assert desk.say("AT+FDR", "CONNECT") == ["+FCFR", "+FDCS:1,3,0,2,0,0,0,0", "CONNECT"]
    assert t4.decode(desk.read_page(), "mh", 1728).bitmap == PAGE.image  # backwards, as is usual
    assert desk.lines() == ["+FPTS:1,150,0,0,0", "+FET:2", "OK"]
    assert (desk.names[-1], desk.say("AT+FDR")) == ("EOP", ["+FHNG:0", "OK"])
    assert desk.names[-2:] == ["MCF", "DCN"]


@pytest.mark.parametrize("order", [0, 1])
def test_receiving_in_class_2_0_with_aligned_eols(order):
    desk = Desk("2.0", "+FCR=1", f"+FBO={order}", "+FEA=1")
    assert desk.answer([PAGE])[1] == ["+FCO", "OK"]
    desk.say("AT+FDR", "CONNECT")
    data = reverse_bits(desk.read_page()) if order else desk.read_page()
    assert t4.decode(reverse_bits(data), "mh", 1728).bitmap == PAGE.image
    assert {eol.end() % 8 for eol in list(re.finditer(EOL, bits(data)))[:-5]} == {0}
    assert desk.lines() == ["+FPS:1,96,0,0,0", "+FET:2", "OK"]


@pytest.mark.parametrize(("checks", "status"), [(1, "2"), (0, "1")])
def test_copy_quality_counts(checks, status):
    desk = Desk("2", "+FCR=1", f"+FCQ={checks}", faults=["burst:13+2"])
    desk.answer([strip(4, 300)])
    desk.say("AT+FDR", "CONNECT")
    page = t4.decode(desk.read_page(), "mh", 1728)
    reported, rows, bad, together, lost = desk.lines()[0].removeprefix("+FPTS:").split(",")
    assert (reported, int(rows), int(bad)) == (status, page.bitmap.height, len(page.bad_rows))
    assert (0 < int(together) <= int(bad), lost) == (True, "0")


@pytest.mark.parametrize(
    ("ecm", "status", "response"),
    [(0, 2, "RTN"), (0, 3, "RTP"), (0, 4, "PIN"), (0, 5, "PIP"), (1, 2, "PIN"), (1, 3, "MCF")],
)
def test_the_program_sets_the_response_and_may_take_its_time(ecm, status, response):
    desk = Desk("2.0", "+FCR=1", f"+FCC=,,,,,{ecm}")
    desk.answer([PAGE], "ecm")
    desk.say("AT+FDR", "CONNECT")
    desk.read_page()
    desk.lines()
    desk.run(5)
    desk.keys.type(f"AT+FPS={status};+FDR\r".encode())
    assert desk.run(6, lambda: response in desk.names)
    assert ("RNR" in desk.names) == bool(ecm)


def test_ecm_data_flows_between_blocks():
    desk = Desk("2.0", "+FCR=1", "+FCC=,2,,,3,1")
    desk.answer([page := speckles(330)], "ecm")
    desk.say("AT+FDR", "CONNECT")
    assert t4.decode(reverse_bits(desk.read_page()), "mmr", 1728).bitmap == page.image
    assert desk.names.count("PPS") > 1
    assert max(later - earlier for earlier, later in pairwise(desk.arrivals)) < 10


def test_xoff_holds_a_page_back_and_an_overflow_is_counted():
    desk = Desk("2.0", "+FCR=1", "+FLO=1")
    desk.answer([speckles(700)], "ecm")
    desk.say("AT+FDR", "CONNECT")
    desk.keys.type(b"\x12" + XOFF)
    assert desk.run(400, lambda: "EOP" in desk.names)
    assert desk.keys.read() == b""
    assert len(desk.read_page()) == RECEIVE_BUFFER
    assert re.fullmatch(r"\+FPS:2,2BC,0,0,[1-9A-F]\w+", desk.lines()[0])


@each_class
def test_killing_a_call_sends_dcn(service_class):
    desk = Desk(service_class)
    desk.dial()
    lines = desk.say("AT+FK" if service_class == "2" else "AT+FKS")
    assert lines == ["+FHNG:2" if service_class == "2" else "+FHS:02", "OK"]
    assert (desk.names[-1], desk.keys.modem.line.off_hook) == ("DCN", False)


def test_can_ends_a_page_and_the_call():
    desk = Desk("2.0", "+FCR=1")
    desk.answer([PAGE])
    desk.say("AT+FDR", "CONNECT")
    desk.keys.type(b"\x18")
    assert desk.keys.until("OK") == dle.END + b"\r\n+FHS:02\r\n\r\nOK\r\n"


def test_a_program_that_says_nothing_is_hung_up_on():
    desk = Desk("2.0")
    desk.dial()
    assert desk.lines("+FHS:20") == ["+FHS:20"]
    assert (desk.names[-1], desk.say("AT+FDT", "ERROR")) == ("DCN", ["ERROR"])


@each_class
def test_dialling_without_a_connection(service_class):
    desk = Desk(service_class, "S7=5")
    assert desk.say("ATD2", "NO ANSWER") == ["NO ANSWER"]
    assert desk.say("ATD2\rx", "NO CARRIER") == ["NO CARRIER"]
    assert desk.say("ATA", "NO CARRIER") == ["NO CARRIER"]
    desk.keyboards[1].command("ATH1")
    assert desk.say("ATD2", "BUSY") == ["BUSY"]


def assert_usable(desk):
    """As after its port has been closed and opened again."""
    desk.keys.unsent.clear()
    desk.keys.modem.power_cycle()
    desk.run(300, lambda: desk.link.is_closed)
    assert not any(keys.modem.line.off_hook for keys in desk.keyboards)
    assert desk.say("ATE0+FCLASS=2.0")[-1] == "OK"
    receiver, _ = desk.dial()
    desk.say("AT+FDT", "CONNECT")
    desk.keys.type(coded(page := strip(2, 10)) + b"\x10.")
    assert (desk.lines(), receiver.images) == (["+FHS:00", "OK"], [page.image])


@pytest.mark.parametrize("seconds", [0, 1, 4, 7, 11, 13, 15, 17, 19])
@pytest.mark.parametrize("sends", [True, False])
def test_a_program_that_vanishes(seconds, sends):
    desk = Desk("2.0", "+FCR=1")
    if sends:
        desk.far_end(End("1"))
        desk.keys.type(b"ATD2\r")
        script = [(b"OK", b"AT+FDT\r"), (b"CONNECT", coded() + b"\x10.")]
    else:
        desk.far_end(End("1", sends=[PAGE]), "1")
        script = [(b"RING", b"ATA\r"), (b"OK", b"AT+FDR\r"), (b"CONNECT", b"\x12")]
    end = desk.clock.now + seconds
    for word, reply in script:
        if desk.run(end - desk.clock.now, lambda word=word: word in desk.keys.modem.output):
            desk.keys.read()
            desk.keys.type(reply)
    desk.run(end - desk.clock.now)
    assert_usable(desk)


@pytest.mark.parametrize("seed", range(30))
def test_garbage_in_the_middle_of_a_call(seed):
    chance = random.Random(seed)
    desk = Desk(CLASS2[seed % 2], "+FCR=1", "+FAP=1,1,1")
    is_draft = seed % 2 == 0
    desk.say(f"AT+F{'D' * is_draft}CC=1,5,2,2,{chance.choice('013')},{chance.choice('01')}")
    desk.dial("ecm") if seed % 4 < 2 else desk.answer([PAGE, PAGE], "ecm")
    commands = "+FDT +FDT +FDR +FDR +FDR;+FDR +FET=0 +FET=1 +FET=2 +FPS=2 +FPTS=3 +FIS=0,1,2"
    pieces = [f"AT{command}\r".encode() for command in commands.split()]
    pieces += [b"\x12", XON, XOFF, dle.END, b"\x10,", b"\x10;", b"\x10.", coded()[:300]]
    rare = [b"ATD2\r", b"ATA\r", b"ATH\r", b"AT+FK;+FKS\r", b"\x18", b"AT+FCLASS=1\r", b"AT+FIP\r"]
    for _ in range(60):
        is_rare = chance.random() < 0.05
        desk.keys.type(chance.choice([*rare, chance.randbytes(3000)] if is_rare else pieces))
        desk.run(chance.choice([0, 0.1, 5, 8]), lambda: b"\r\n" in desk.keys.read())
    assert_usable(desk)


@pytest.mark.parametrize("ecm", [0, 1])
@pytest.mark.parametrize(("octets", "code"), [(b"\0\0", 45), (b"\xff\xff", 45), (b"\0\x80", 43)])
def test_data_without_rows_ends_the_call_with_memory_bounded(octets, code, ecm):
    desk = Desk("2.0", "+FCT=4", f"+FIS=,,,,,{ecm}")
    desk.dial("ecm")
    desk.say("AT+FDT", "CONNECT")
    tracemalloc.start()
    for _ in range(30):
        desk.keys.type(octets * (10000 - len(desk.keys.unsent) // 2))
        desk.run(0.2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (desk.lines()[-2:], peak < 2 << 20) == ([f"+FHS:{code}", "OK"], True)
    assert_usable(desk)
