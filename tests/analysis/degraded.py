"""Seeded calls whose record is degraded, and what is wrong with the verdict on each."""

import random
import re
import tempfile
from functools import cache
from pathlib import Path

from faxemu.analysis.examine import examine
from faxemu.capture.call import Call, Source
from faxemu.capture.importers import read_capture
from faxemu.errors import InputError
from faxemu.findings import Side
from faxemu.t30.frames import Fcf
from firmware_sim import replay
from tests import needs
from tests.analysis.script import call, dcs, dis
from tests.capture import recorders

LIBRARY = (
    *("efax-sends", "efax-receives", "hylafax-sends", "hylafax-receives", "polling"),
    *("spandsp-sends-ecm", "spandsp-sends-mr", "spandsp-receives-ecm", "spandsp-receives-mr"),
)
MEASURED_AT_THE_ENDS = ("gap-too-long", "gap-too-short", "turnaround-too-short")
# What follows the DCS, without and with ECM. `s:` is the sender and `r:` the receiver.
FAULTS = [
    ("TCF/noisy FTT s:{dcs} TCF/noisy FTT s:{dcs} TCF/noisy FTT s:DCN",) * 2,
    ("TCF +3 s:{dcs} TCF +3 s:{dcs} TCF +3 s:DCN",) * 2,
    ("TCF CFR +6 r:DCN",) * 2,
    ("TCF CFR page EOP +3 EOP +3 EOP +3 DCN", "TCF CFR FCD PPS-EOP +3 PPS-EOP +3 PPS-EOP +3 DCN"),
    ("TCF CFR page MPS r:DCN", "TCF CFR FCD PPS-MPS r:DCN"),
    ("TCF CFR page MPS MCF DCN", "TCF CFR FCD PPS-MPS MCF DCN"),
    ("TCF CFR page=noisy EOP RTN DCN", "TCF CFR FCD=0,1,3,4 PPS-EOP PPR=2 EOR-EOP ERR DCN"),
    ("TCF CFR page +6 r:DCN", "TCF CFR FCD=0,1,3,4 PPS-EOP PPR=2 FCD=2! PPS-EOP PPR=2 DCN"),
    ("TCF CFR page EOP CFR DCN", "TCF CFR FCD PPS-EOP RNR RR RNR RR RNR DCN"),
]


def scripted(chance, is_faulty):
    is_poll, ecm = chance.random() < 0.3, chance.random() < 0.5
    rate = chance.choice(["0001", "0101", "1000", "1100", "0100"])
    selection = chance.choice(["", "TSI,"]) + dcs(RATE=rate, ECM=ecm, MMR=ecm)
    offer = chance.choice(["", "CSI,", "NSF,CSI,"]) + dis(HAS_DOCUMENT=is_poll)
    opening = f"c:DTC={dis()[4:]}" if is_poll else f"a:{offer}"
    words = ["c:CNG +1"] * chance.randrange(3) + ["a:CED"] * (chance.random() < 0.8)
    words += [f"a:{offer} +3"] * chance.choice([0, 0, 0, 1, 3]) + [f"a:{offer}"] * is_poll
    has_setbacks = not is_faulty and chance.random() < 0.25
    first = f"s:{dcs(ECM=ecm, MMR=ecm)} TCF/noisy FTT" * (has_setbacks and rate != "0001")
    words += [opening, first, f"s:{selection}"]
    if is_faulty:
        words.append(chance.choice(FAULTS)[ecm].format(dcs=selection))
    pages = 0 if is_faulty else chance.randint(1, 3)
    words += ["TCF CFR"] * bool(pages)
    for page in range(pages):
        ending = "EOP" if page + 1 == pages else chance.choice(["MPS", "MPS", "EOM"])
        words.append(
            f"FCD PPS-{ending}={page},0,5" if ecm else f"page{'=other' * page:.6} {ending}"
        )
        if has_setbacks and page == 0:
            again = f"PPR=1,3 {words[-1].replace('FCD', 'FCD=1,3')}"
            words.append(again if ecm else f"RTN s:{selection} TCF CFR {words[-1]}")
        if ending == "MPS" and not ecm and chance.random() < 0.3:
            words.append(f"RTP s:{selection} TCF CFR")
        else:
            words.append("RNR RR MCF" if ecm and chance.random() < 0.2 else "MCF")
        words += [f"+6 {opening} s:{selection} TCF CFR"] * (ending == "EOM")
    text = " ".join(words + ["DCN"] * bool(pages))
    sender, receiver = ("a:", "c:") if is_poll else ("c:", "a:")
    return call(
        text.replace("s:", sender).replace("r:", receiver), Source.AUDIO, closing=0.07
    ), text


@cache
def original(number, is_faulty):
    """A call, its script or name, and the verdict on a perfect record of it."""
    if number < len(LIBRARY) and not is_faulty:
        text = LIBRARY[number]
        records = read_capture(needs.ROOT / f"captures/{text}.faxcap")[0].signals
        made = Call(Source.AUDIO, list(records))
    else:
        made, text = scripted(random.Random(number), is_faulty)
    return made, text, examine(made)


@cache
def faults_in_sound(number, is_faulty):
    """Our modulators do not keep the recorded ends of carriers exactly, and that is in the call."""
    with tempfile.TemporaryDirectory() as folder:
        (heard,) = recorders.as_wav(original(number, is_faulty)[0], recorders.Flaws(), Path(folder))
    return {(f.rule, f.side) for f in examine(heard).findings if f.rule in MEASURED_AT_THE_ENDS}


class Case:
    """One degraded record. `verdicts` is empty if so little is left that no call is found."""

    def __init__(self, seed, recorder, folder, is_faulty=False):
        chance = random.Random(seed)
        self.key = chance.randrange(120), is_faulty
        made, self.text, self.truth = original(*self.key)
        self.seed, self.flaws = seed, recorders.random_flaws(chance, made.seconds)
        made = recorders.with_wrong_x_bits(made, self.flaws.wrong_x_bits, chance)
        try:
            self.calls = recorder(made, self.flaws, folder)
        except InputError:
            self.calls = []
        self.verdicts = [examine(record) for record in self.calls]

    def __repr__(self):
        return (
            f"seed {self.seed}: {self.text}; {self.flaws}: {[v.diagnosis for v in self.verdicts]}"
        )

    def untruths(self):
        """Each claim that the perfect record does not bear out."""
        if len(self.verdicts) > 1:
            yield "more than one call"
        for verdict in self.verdicts:
            if not verdict.analysis.steps and "SIP" not in verdict.diagnosis:
                continue  # nothing of the call is left in the record
            is_guess = "is a guess" in verdict.diagnosis
            names = [{side: side for side in Side}] + [{s: s.other for s in Side}] * is_guess
            yield from min((list(self._untruths(verdict, each)) for each in names), key=len)

    def _untruths(self, verdict, names):
        true = {(finding.rule, finding.side) for finding in self.truth.findings}
        for finding in verdict.findings:
            claim = finding.rule, names[finding.side]
            if claim not in true and claim not in faults_in_sound(*self.key):
                yield f"accuses the {finding.side} of {finding.rule}"
        if is_unsure(verdict) and (not self.truth.ok or verdict.outcome in ("ok", "incomplete")):
            return
        if verdict.outcome != self.truth.outcome:
            yield f"says {verdict.outcome} for {self.truth.outcome}"
        elif names[named_side(verdict)] is not named_side(self.truth):
            yield "names the wrong side"

    def failed_replays(self):
        """Of each side that a record with a DCS holds. None stands for a replay that went well."""
        for record, verdict in zip(self.calls, self.verdicts, strict=True):
            messages = [step for step in verdict.analysis.messages if step.frame]
            sender = next((step.side for step in messages if step.fcf is Fcf.DCS), None)
            for side in {step.side for step in messages} if sender else ():
                try:
                    replayed = replay(record, "sender" if side is sender else "receiver")
                    yield None if replayed.ok else f"as {side}: {next(replayed.lines())}"
                except InputError as error:
                    yield f"as {side}: {error}"


def is_unsure(verdict):
    doubts = "cannot show"
    return verdict.outcome == "incomplete" or bool(re.search(doubts, verdict.diagnosis))


def named_side(verdict):
    return Side(re.search(r"(?<!by )(?<!by t)he (caller|answerer)", verdict.diagnosis)[1])
