"""Far ends: an emulated fax machine, and the line that leads to it.

A far end is a terminal profile, to which a table `[line]` may be added. However badly it seems
to behave, its terminal is the ordinary one: the misbehaviour is all in the line.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from faxemu.errors import InputError
from faxemu.settings import Settings, built_in_names, is_file, locate, read_toml
from faxemu.t30.profile import BUILT_IN_NAMES, HEX_DIS, Profile, load_profile, parse_profile
from firmware_sim.faults import Faults
from firmware_sim.models import Model

BUILT_INS = Path(__file__).parent / "data" / "far_ends"


@dataclass(frozen=True)
class FarEnd:
    """An emulated fax machine, and the faults of the line that leads to it."""

    profile: Profile
    faults: tuple[str, ...] = ()
    answers: bool = True
    busy_seconds: int = 0  # from when the server starts
    silent_seconds: int = 0  # between answering and CED

    def with_its_silence(self, model: Model) -> Model:
        """The modem that it needs on a serial line."""
        silence = model.answer_silence_ms + 1000 * self.silent_seconds
        return replace(model, answer_silence_ms=silence)


ORDINARY = FarEnd(load_profile())


def far_end_names() -> list[str]:
    return built_in_names(BUILT_INS)


def load_far_end(far_end: str | Path | Profile | FarEnd) -> FarEnd:
    """A built-in far end or profile, a TOML file of either, or a DIS in hex. Raises InputError."""
    if isinstance(far_end, FarEnd):
        return far_end
    if isinstance(far_end, Profile) or far_end in BUILT_IN_NAMES:
        return FarEnd(load_profile(far_end))
    with suppress(InputError):
        far_end = locate(far_end, BUILT_INS, "far end")
    if isinstance(far_end, Path) and is_file(far_end):
        return _read(far_end)
    try:
        return FarEnd(load_profile(far_end))
    except InputError:
        if HEX_DIS.fullmatch(str(far_end).strip()):
            raise
    names = f"the profiles are {', '.join(BUILT_IN_NAMES)}, and faxemu modem --list has far ends"
    raise InputError(f"far end or profile {far_end}: no such file or name; {names}")


def _read(path: Path) -> FarEnd:
    values = read_toml(path, "far end")
    table = values.pop("line", {})
    if not isinstance(table, dict):
        raise InputError(f"far end {path}: line must be a table, written [line]")
    line = Settings(table, f"far end {path}: [line]")
    far_end = FarEnd(
        parse_profile(values, path.stem, path.parent),
        faults=line.texts("faults"),
        answers=line.flag("answers", True),
        busy_seconds=line.number("busy_seconds", 0, 0, 86400),
        silent_seconds=line.number("silent_seconds", 0, 0, 600),
    )
    line.finish()
    try:
        Faults.parse(far_end.faults)
    except InputError as error:
        line.refuse(str(error))
    return far_end
