"""Seeded calls across profiles, modems, settings and line faults, checked for every way of lying.

Nearly half the calls tempt the receiver to lose a page: their pages differ in one line only or are
short, their sender may add no fill or go on after RTN, and a fault is aimed at a page or its MCF.

Every 16th call has plain modems and is also recorded and analysed, to see that the terminal and
the analyser give each event the same name.
"""

import random
from dataclasses import dataclass, field, replace
from functools import cache

from faxemu.analysis.examine import examine
from faxemu.analysis.rules import RULES
from faxemu.capture.call import Call, Source
from faxemu.codecs.image import Bitmap
from faxemu.modem.call import ModemCall
from faxemu.modem.settings import built_in_settings
from faxemu.t30.call import CallOptions
from faxemu.t30.pages import Outgoing
from faxemu.t30.profile import RtnPolicy, load_profile
from firmware_sim.models import load_model, model_names
from tests.t30.harness import NO_ECM, ImageDocument, Inbox, connect, receiving, scribble, unknown

PROFILES = (
    *map(load_profile, ("basic", "basic", "ecm", "ecm", "jbig")),
    *(NO_ECM, NO_ECM, NO_ECM),
    load_profile("ecm", frame_size=64),
    load_profile("ecm", codings=["mh", "mr"]),
    load_profile("basic", codings=["mh"], modulations=["v27"], line_time_ms=10),
)
MRC = (load_profile("mrcbw"), load_profile("mrc"))  # which take most of the time that a call does
SUPER_G3 = load_profile("jbig", v34=True)
KNOWN = [load_model(name) for name in model_names()]
MODELS = (*[load_model("plain")] * 16, *KNOWN, *map(unknown, KNOWN))
PAGES = [scribble(n, rows) for n, rows in enumerate(4 * (3, 8, 20, 40, 40, 40, 100, 300))]
UNRELATED = len(PAGES)  # no two of these have a row in common
FORMS = ((20, 1), (60, 14), (100, 3), (300, 1), (300, 14))  # rows, and the rows that are filled in
COPIES = 4  # of each form
TARGETS = ("frame",) * 4 + ("DIS", "DCS", "CFR", "MCF", "MPS", "EOP", "PPS", "PPR", "FCD", "RCP")
CARRIERS = ("TCF", "training", "page")
# For each finding of a page, the finding of its call that says that rows may be missing.
SAYS_ROWS_MAY_LACK = {"bad-rows": "bad-rows", "no-rtc": "no-rtc", "leading-noise": "page-data-lost"}
ANALYSED = 16


def filled_in(form, copy):
    """Pages on one form differ in one line only."""
    rows, line = FORMS[form]
    page = scribble(100 + form, rows).rows
    page[rows // 3 :][:line] = scribble(200 + COPIES * form + copy, line).rows
    return Bitmap(page, 1728)


PAGES += [filled_in(form, copy) for form in range(len(FORMS)) for copy in range(COPIES)]


@dataclass
class Checked:
    outcome: str  # the sender's
    broken: list[str]  # each promise that the call broke
    findings_compared: int = 0
    misnamed: list[str] = field(default_factory=list)  # of those, each that the analyser lacks


def random_fault(dice):
    turn = dice.randint(1, 6)
    turns = dice.choice([f"{turn}", f"{turn}", f"{turn}-{turn + dice.randint(1, 3)}"])
    at = f"{dice.uniform(0, 40):.2f}"
    return dice.choice(
        [
            *3 * [f"{dice.choice(['lose', 'damage'])}:{dice.choice(TARGETS)}:{turns}"],
            f"{dice.choice(['lose', 'damage'])}:{dice.choice(CARRIERS)}:{turn}",
            f"drop:{dice.choice(['page', 'FCD'])}:{turn}",
            f"burst:{at}+{dice.uniform(0.01, 2):.2f}",
            f"bursts:{dice.uniform(2, 20):.1f}+{dice.uniform(0.005, 0.1):.3f}",
            f"drop:{at}+{dice.uniform(0.1, 6):.2f}",
            dice.choice([f"cut:{at}", f"delay:{dice.uniform(0, 0.6):.2f}"]),
            f"echo:{dice.uniform(0.02, 0.7):.2f}",
            f"replace:MCF={dice.choice(['RTP', 'PIP', 'RTN', 'CFR', 'CRP', 'FTT'])}:{turn}",
        ]
    )


def fault_at_a_page(dice):
    turn = dice.randint(1, 3)
    at = f"{dice.uniform(9, 25):.2f}"
    return dice.choice(
        [
            *(f"{action}:page:{turn}" for action in ("lose", "lose", "damage", "drop")),
            f"damage:training:{turn + 1}",
            f"{dice.choice(['lose', 'damage'])}:MCF:{turn}-{turn + dice.randint(0, 2)}",
            f"burst:{at}+{dice.uniform(0.1, 2):.2f}",
            f"drop:{at}+{dice.uniform(1, 12):.2f}",
        ]
    )


def tempting_pages(dice):
    count = dice.randint(2, COPIES)
    if dice.random() < 0.3:
        return dice.sample(range(UNRELATED), count)
    first = UNRELATED + COPIES * dice.randrange(len(FORMS))
    return dice.sample(range(first, first + COPIES), count)


@cache
def coded_once(page, format, quality):
    return Outgoing(ImageDocument([PAGES[page]])).coded(0, format, quality)


class PooledPages(Outgoing):
    """Outside MRC a page leans on no other, so each is coded once for all calls."""

    def __init__(self, numbers):
        super().__init__(ImageDocument([PAGES[number] for number in numbers]))
        self.numbers = numbers
        self.adds_fill = True

    def coded(self, index, format, quality):
        format = format if self.adds_fill else replace(format, min_row_bits=0)
        if format.mrc:
            return super().coded(index, format, quality)
        return coded_once(self.numbers[index], format, quality)


def modem_call(dice, options, model, number, recording):
    """Most choose their own class and settings. Some are given those of another make."""
    if recording is not None:
        return ModemCall(options, number, wait=120, tap=recording.append)
    settings = dice.choice(list(built_in_settings().values())) if dice.random() < 0.2 else None
    classes = [name for name in ("1.0", "2", "2.0") if name not in model.missing_classes]
    service_class = dice.choice(classes) if classes and dice.random() < 0.15 else None
    if settings and settings.service_class in model.missing_classes:
        settings = None
    return ModemCall(options, number, wait=120, settings=settings, service_class=service_class)


def rules_of(page):
    return {finding.rule for finding in page.flaws}


def one_call(seed, *, may_tempt=True):
    dice = random.Random(seed)
    numbers = dice.sample(range(UNRELATED), dice.choice([1, 1, 2, 2, 3, 4]))
    if dice.random() < 0.1:
        numbers.append(numbers[-1])  # a true second copy must not be taken for a repeat
    profiles = [dice.choice([MRC[1], MRC[1], *PROFILES]), dice.choice(PROFILES)]
    is_analysed = seed % ANALYSED == 0
    models = [dice.choice(MODELS[:1] if is_analysed else MODELS) for _ in range(2)]
    faults = [random_fault(dice) for _ in range(dice.choice([0, 1, 1, 1, 2, 2, 4]))]
    if dice.random() < 0.01:
        profiles = [MRC[1], dice.choice(MRC)]
    elif dice.random() < 0.08:
        for end in dice.choice([(0, 1), (0, 1), (0, 1), (0,), (1,)]):
            profiles[end], models[end] = SUPER_G3, load_model("v34")
        faults += dice.choice([[], [], [], ["lose:ANSam"], ["lose:startup"]])
    outgoing, other_dice = PooledPages(numbers), random.Random(f"tempt {seed}")
    if may_tempt and not is_analysed and other_dice.random() < 0.5:
        outgoing = PooledPages(numbers := tempting_pages(other_dice))
        outgoing.adds_fill = other_dice.random() < 0.4
        outgoing.document_ends = {n for n in range(len(numbers)) if other_dice.random() < 0.15}
        profiles[0] = replace(profiles[0], on_rtn=other_dice.choice(list(RtnPolicy)))
        profiles[1] = other_dice.choice([profiles[1], PROFILES[0], NO_ECM])
        faults = [*faults[:1], fault_at_a_page(other_dice)]
    inbox, step = Inbox(), -1 if dice.random() < 0.15 else 1  # backwards if the receiver polls
    options = CallOptions(profiles[0], outgoing), receiving(profiles[1], inbox)
    models = models[::step]
    recordings = [[], []] if is_analysed else [None, None]
    ends = zip(options[::step], models, ("123", None), recordings, strict=True)
    ends = [modem_call(dice, *end) for end in ends]
    ber = dice.choice([0, 0, 0, 0, 1e-5, 1e-4, 1e-4, 1e-3, 1e-3, 3e-3])
    call = connect(*ends, faults, ber=ber, seed=seed, models=models, tap=is_analysed)
    sent, received = (call.caller, call.answerer)[::step]
    pages = [PAGES[number] for number in numbers]
    confirmed = [pages[index] for index in sorted(outgoing.confirmed)]
    checked = Checked(sent.outcome.value, [])
    checked.broken += broken_promises(pages, confirmed, sent, received, inbox)
    if is_analysed:
        compare_names(call, recordings, checked)
    return checked


def broken_promises(pages, confirmed, sent, received, inbox):
    """`confirmed` are those of `pages` that the sender holds to have arrived."""
    stored = inbox.confirmed

    def is_copy(original, copy):
        """It has more of this page's rows than of any other's, or as many."""
        rows = {row.tobytes() for row in copy.page.image.rows}
        shared = [sum(row.tobytes() in rows for row in page.rows) for page in (original, *pages)]
        return shared[0] == max(shared) > 0

    if len(sent.pages) != len(confirmed) or not are_among(confirmed, stored, is_copy):
        yield "the sender reports a page that the receiver lacks"
    if sent.ok and len(confirmed) != len(pages):
        yield "the sender reports success without every page confirmed"
    if received.ok and not are_among(pages, [copy for copy in inbox if copy.page], is_copy):
        yield "the receiver reports success without every page stored"
    unmarked = [copy for copy in stored if "possible-duplicate" not in rules_of(copy)]
    if not are_among(unmarked, pages, lambda copy, original: is_copy(original, copy)):
        yield "a page was stored twice without a mark, or is not a page that was sent"
    if sum(page.possible_duplicate for page in received.pages) != len(stored) - len(unmarked):
        yield "the result does not mark the same duplicates as the store"
    reported = {finding.rule for finding in received.findings}
    for copy in stored:
        image = copy.page.image
        originals = [page for page in pages if is_copy(page, copy)]
        is_declared = any(
            SAYS_ROWS_MAY_LACK.get(finding.rule) in reported for finding in copy.flaws
        )
        is_declared |= "modem-hid-bad-rows" in reported
        if received.ecm and image not in originals:
            yield "an ECM page was confirmed with wrong pixels"
        elif all(image.height < original.height for original in originals) and not is_declared:
            yield "a confirmed page lacks rows, and no finding says so"
        elif not any(is_mostly(original, image) for original in originals):
            yield "a confirmed page is not the page that was sent"


def are_among(wanted, present, matches):
    """Whether each has a match of its own, in the same order."""
    rest = iter(present)
    return all(any(matches(one, other) for other in rest) for one in wanted)


def is_mostly(original, copy):
    """Without ECM a confirmed page may have a few bad rows."""
    rows = {row.tobytes() for row in copy.rows}
    return sum(row.tobytes() not in rows for row in original.rows) <= 4 + 0.1 * original.height


def compare_names(call, recordings, checked):
    """Each finding of a terminal that the analyser has a rule for must come from the analyser too.

    A frame that the line lost is only in its sender's recording, so each end's own counts as well.
    """
    on_the_line = rules_in(Source.LINE, call.signals)
    for result, recording in zip((call.caller, call.answerer), recordings, strict=True):
        shared = [finding for finding in result.findings if finding.rule in RULES]
        checked.findings_compared += len(shared)
        unmatched = [finding for finding in shared if finding.rule not in on_the_line]
        named = rules_in(Source.MODEM, recording) if unmatched else set()
        checked.misnamed += [f"{f.rule}: {f.text}" for f in unmatched if f.rule not in named]


def rules_in(source, signals):
    return {finding.rule for finding in examine(Call(source, signals)).all_findings}
