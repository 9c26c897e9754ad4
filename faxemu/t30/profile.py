"""Profiles: what a terminal offers and how it likes to send, and the DIS that follows."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import Any

from faxemu.codecs.image import Resolution
from faxemu.documents.format import (
    FINE,
    RESOLUTIONS,
    STANDARD,
    SUPERFINE,
    ULTRAFINE,
    Coding,
    inch_based,
)
from faxemu.errors import InputError
from faxemu.settings import Settings, is_file, locate, read_toml
from faxemu.t30 import fields
from faxemu.t30.capabilities import RESOLUTION_FIELDS, SQUARE_FIELDS, Capabilities, Extension
from faxemu.t30.carriers import FAST_CARRIERS, FAST_MODULATIONS, PRIMARY_RATES, Carrier
from faxemu.t30.fields import Bits, Field, Fif
from faxemu.t30.frames import Fcf, Frame, ascii_ident
from faxemu.t30.hex_parsing import fif_from_hex

BUILT_INS = Path(__file__).with_name("profiles")
BUILT_IN_NAMES = ("basic", "ecm", "jbig", "colour-jpeg", "mrcbw", "mrc", "super-g3")
DEFAULT = "mrc"
COLOUR = "colour-jpeg"  # what "colour" alone means
HEX_DIS = re.compile(r"([0-9a-fA-F]{2}[ :,]?){3,}")
MOST_BASES = 8

RESOLUTION_NAMES = {
    "standard": STANDARD,
    "fine": FINE,
    "superfine": SUPERFINE,
    "ultrafine": ULTRAFINE,
} | {str(resolution): resolution for resolution in RESOLUTIONS}
COLOUR_NAMES = {
    "colour": Field.COLOUR,
    "full-chroma": Field.FULL_CHROMA,
    "12-bit": Field.TWELVE_BITS,
    "custom-illuminant": Field.CUSTOM_ILLUMINANT,
    "custom-gamut": Field.CUSTOM_GAMUT,
    "plane-interleave": Field.PLANE_INTERLEAVE,
}
PLAIN_CODINGS = ("mh", "mr")
_CODINGS = (*PLAIN_CODINGS, "mmr", "t85", "jbig2", "jpeg", "t43", "t45", "mrcbw", "mrc")
_CODING_NEEDS = {"t43": ["jpeg"], "mrc": ["jpeg"], "t45": ["mrc"], "jbig2": ["mrc", "mrcbw"]}
_MODULATIONS = {modulation.value: modulation for modulation in FAST_MODULATIONS}
EXTENSIONS = {"t851": Extension.T851, "full-jbig2": Extension.FULL_JBIG2}
_RATES = {carrier.bit_rate: carrier.bit_rate for carrier in FAST_CARRIERS}
_V34_RATES = {rate: rate for rate in PRIMARY_RATES}
_PREFERABLE = {n: COLOUR_NAMES[n] for n in ("full-chroma", "12-bit", "plane-interleave")}


class RtnPolicy(StrEnum):
    RESEND = "resend"
    GIVE_UP = "give-up"
    CARRY_ON = "carry-on"


@dataclass(frozen=True)
class Profile:
    """What a terminal offers, and how it likes to send. Made by `load_profile`."""

    name: str  # of the built-in or the file
    description: str
    capabilities: Capabilities  # its DIS, and the extensions in its NSF
    carriers: tuple[Carrier, ...]  # those that it sends on, fastest first
    ident: str  # its CSI, TSI or CIG, unless the call names another
    coding: Coding | None  # forced on every page; None for the best that both ends have
    resolution: Resolution | None  # for every page; None for each page's own
    quality: int  # of JPEG and MRC, from 1 to 100
    frame_size: int  # of ECM frames: 256 or 64 octets
    prefer: frozenset[Field]  # colour options to use where both ends have them
    on_rtn: RtnPolicy  # what to do about a page that is rejected
    resends: int  # of one page, at most
    strict: bool  # end the call on any DCS that is outside our DIS
    v34: Carrier | None = None  # its fastest rate in V.34; None if it has no V.34

    @property
    def dis(self) -> bytes:
        return Frame(Fcf.DIS, self.capabilities.fif.octets).octets()

    @property
    def extension_names(self) -> list[str]:
        return [name for name, flag in EXTENSIONS.items() if flag in self.capabilities.extensions]

    def to_json(self) -> dict[str, object]:
        return {
            "name": self.name,
            "description": self.description,
            "bit_rate": (self.v34 or self.carriers[0]).bit_rate,
            "v34": self.v34 is not None,
            "ecm": self.capabilities.ecm,
            "codings": [coding.value for coding in Coding if coding in self.capabilities.codings],
            "extensions": self.extension_names,
            "dis": self.dis.hex(),
        }

    def without_v34(self) -> Profile:
        """The same for a call that is not on V.34. We cannot start V.8 late, so bit 6 is clear."""
        if self.v34 is None:
            return self
        fif = self.capabilities.fif.updated({Field.V8: False})
        return replace(self, capabilities=replace(self.capabilities, fif=fif), v34=None)

    def limited_to(self, sends: Collection[Carrier], hears: Collection[Carrier]) -> Profile:
        """The same, within what a modem can do."""
        return replace(
            self,
            capabilities=self.capabilities.limited_to(hears),
            carriers=tuple(carrier for carrier in self.carriers if carrier in sends),
        )


def load_profile(profile: str | Path | Profile = DEFAULT, **settings: object) -> Profile:
    """Read a profile.

    `profile` is the name of a built-in or of a far end's capability set, in any case; the path of a
    TOML file; or a DIS in hex. `settings` are keys of such a file, and are laid over it.

    Raises InputError for an unknown name or key, or keys that conflict.
    """
    if isinstance(profile, Profile):
        if settings:
            raise InputError("settings can be laid over a name or a file, not over a Profile")
        return profile
    if profile in BUILT_IN_NAMES and not settings:
        return _built_in(profile)
    if isinstance(profile, str) and HEX_DIS.fullmatch(profile.strip()) and not is_file(profile):
        return parse_profile({"dis": profile, **settings}, "from a DIS")
    path = _locate(profile, "profile")
    values = _laid_over(_with_bases(path), settings)
    return _parse(values, path.stem, f"profile {profile}")


def parse_profile(values: Mapping[str, Any], name: str, folder: Path = Path()) -> Profile:
    """From settings that are already read. A `base` that is a file is looked for in `folder`."""
    return _parse(_inherit(dict(values), folder, name, 0), name, f"profile {name}")


def _locate(name: str | Path, what: str) -> Path:
    """A built-in or a file; or else one in a folder that a `faxemu.profiles` entry point names."""
    try:
        return locate(COLOUR if str(name).lower() in ("color", "colour") else name, BUILT_INS, what)
    except InputError:
        from importlib.metadata import entry_points

        for provider in entry_points(group="faxemu.profiles"):
            with suppress(InputError):
                return locate(name, provider.load(), what)
        raise


@cache
def _built_in(name: str) -> Profile:
    return _parse(_with_bases(BUILT_INS / f"{name}.toml"), name, f"profile {name}")


def _with_bases(path: Path, depth: int = 0) -> dict[str, Any]:
    values = read_toml(path, "profile")
    if "line" in values:
        raise InputError(f"profile {path.stem}: this far end has a [line]; give it to --far-end")
    is_root = path == BUILT_INS / "basic.toml"
    return values if is_root else _inherit(values, path.parent, str(path), depth)


def _inherit(values: dict[str, Any], folder: Path, name: str, depth: int) -> dict[str, Any]:
    if "dis" in values and "base" not in values:
        return values
    base = values.pop("base", DEFAULT)
    if not isinstance(base, str) or depth > MOST_BASES:
        raise InputError(f"profile {name}: base must name another profile, and not in a circle")
    is_path = base not in BUILT_IN_NAMES and ("." in base or is_file(folder / base))
    path = _locate(folder / base if is_path else base, "base profile")
    return _laid_over(_with_bases(path, depth + 1) | {"description": ""}, values)


def _laid_over(base: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Turning ECM off drops the inherited codings that need it, and V.34."""
    if values.get("ecm") is False:
        base.pop("v34", None)
        if isinstance(base.get("codings"), list):
            base["codings"] = [coding for coding in base["codings"] if coding in PLAIN_CODINGS]
    return base | dict(values)


def _parse(values: Mapping[str, Any], name: str, source: str) -> Profile:
    settings = Settings(values, source)
    if dis := settings.text("dis"):
        fif = Fif(fif_from_hex(dis, f"{source}: dis", Fcf.DIS, Fcf.DTC))
        if len(fif.octets) < fields.MANDATORY_OCTETS:
            settings.refuse("dis is too short: its information field needs three octets")
    else:
        fif = _dis_from_settings(settings)
    capabilities = Capabilities(fif)
    capabilities = replace(capabilities, extensions=_extensions(settings, capabilities))
    has_v34 = settings.flag("v34", False)
    if has_v34:
        if not capabilities.ecm:
            settings.refuse("v34 needs ecm = true")
        fif = fif.updated({Field.V8: True})
        capabilities = replace(capabilities, fif=fif)
    rates = _V34_RATES if has_v34 else _RATES
    fastest = settings.choice("max_bit_rate", max(rates), rates)
    carriers = tuple(carrier for carrier in capabilities.carriers if carrier.bit_rate <= fastest)
    if not carriers:
        settings.refuse(f"none of its modulations is as slow as {fastest} bit/s")
    frame_size = settings.choice("frame_size", 256, {256: 256, 64: 64})
    if frame_size == 64 and capabilities.ecm:
        capabilities = replace(capabilities, fif=fif.updated({Field.PREFERS_SMALL_FRAMES: True}))
    codings: dict[str, Coding | None] = {"auto": None, **{c.value: c for c in Coding}}
    resolutions: dict[str, Resolution | None] = {"auto": None, **RESOLUTION_NAMES}
    profile = Profile(
        name=name,
        description=settings.text("description"),
        capabilities=capabilities.limited_to(carriers),
        carriers=carriers,
        ident=settings.text("ident"),
        coding=settings.choice("coding", "auto", codings),
        resolution=settings.choice("resolution", "auto", resolutions),
        quality=settings.number("quality", 50, 1, 100),
        frame_size=frame_size,
        prefer=frozenset(settings.choices("prefer", _PREFERABLE)),
        on_rtn=settings.choice("on_rtn", "resend", {policy.value: policy for policy in RtnPolicy}),
        resends=settings.number("resends", 2, 0, 10),
        strict=settings.flag("strict", False),
        v34=PRIMARY_RATES[fastest] if has_v34 else None,
    )
    ascii_ident(profile.ident, f"{source}: ident")
    if profile.coding not in (None, *capabilities.codings):
        settings.refuse(f"coding = {profile.coding} is not among its own codings")
    settings.finish()
    return profile


def _extensions(settings: Settings, capabilities: Capabilities) -> Extension:
    """Each is offered only beside the standard coding that it extends."""
    extends = {Extension.T851: Coding.JPEG, Extension.FULL_JBIG2: Coding.JBIG2}
    wanted = set(settings.choices("extensions", EXTENSIONS))
    return Extension(sum(e for e in wanted if extends[e] in capabilities.codings))


def _dis_from_settings(settings: Settings) -> Fif:
    """Options of a coding that is not listed are checked, but set no bit."""
    codings = _codings(settings)
    bits = _line_bits(settings) | _page_bits(settings)
    bits |= {Field.MR: "mr" in codings, Field.MMR: "mmr" in codings, Field.T85: "t85" in codings}
    bits[Field.T85_ANY_STRIPE] = settings.flag("t85_any_stripe", True) and "t85" in codings
    colour, mrc = _colour_bits(settings, codings, bits), _mrc_bits(settings, codings)
    if "jpeg" in codings:
        bits |= colour
    if codings & {"mrc", "mrcbw"}:
        bits |= mrc
    return Fif().updated(bits).limited_to(settings.number("max_dis_octets", 16, 3, 16))


def _codings(settings: Settings) -> set[str]:
    codings = set(settings.choices("codings", {name: name for name in _CODINGS}))
    for coding, needs in _CODING_NEEDS.items():
        if coding in codings and codings.isdisjoint(needs):
            settings.refuse(f"the coding {coding} needs {' or '.join(needs)} as well")
    if not settings.flag("ecm", True) and (in_frames := codings.difference(PLAIN_CODINGS)):
        settings.refuse(f"the coding {min(in_frames)} needs ecm = true")
    return codings


def _line_bits(settings: Settings) -> Bits:
    modulations = set(settings.choices("modulations", _MODULATIONS))
    codes = [code for code, offered in fields.OFFERED_RATES.items() if set(offered) == modulations]
    if not codes:
        settings.refuse("modulations must be v27, v29, both, or both and v17")
    addressing = settings.flag("addressing", False)
    return {
        Field.RECEIVES: True,
        Field.RATE: "0100" if codes[0] == "0000" else codes[0],
        Field.ECM: settings.flag("ecm", True),
        **dict.fromkeys((Field.SELECTIVE_POLLING, Field.SUBADDRESS, Field.PASSWORD), addressing),
    }


def _page_bits(settings: Settings) -> Bits:
    resolutions = {inch_based(r) for r in settings.choices("resolutions", RESOLUTION_NAMES)}
    units = settings.choices("units", {"metric": Field.METRIC, "inch": Field.INCH})
    line_times = {ms: code for code, ms in sorted(fields.LINE_TIMES_MS.items())}
    return {
        Field.WIDTH: settings.choice("width", "A4", {"A4": "00", "B4": "10", "A3": "01"}),
        Field.LENGTH: settings.choice("length", "A4", {"A4": "00", "B4": "10", "unlimited": "01"}),
        Field.LINE_TIME: settings.choice("line_time_ms", 0, line_times),
        **{field: resolution in resolutions for resolution, field in RESOLUTION_FIELDS.items()},
        # A DIS that names no unit is metric, and can be shorter.
        **dict.fromkeys(units if Field.INCH in units else (), True),
    }


def _colour_bits(settings: Settings, codings: set[str], bits: Bits) -> Bits:
    if codings & {"jpeg", "mrcbw"} and not bits[Field.FINE]:
        settings.refuse("JPEG and MRC need fine among the resolutions")
    colour: Bits = {Field.JPEG: True, Field.T43: "t43" in codings}
    colour |= dict.fromkeys(settings.choices("colour", COLOUR_NAMES), True)
    colour[Field.PLANE_INTERLEAVE] = Field.PLANE_INTERLEAVE in colour and "t43" in codings
    for needed in settings.choices("colour_resolutions", SQUARE_FIELDS):
        if bits.get(needed[0], True):
            colour[needed[-1]] = True
    return colour


def _mrc_bits(settings: Settings, codings: set[str]) -> Bits:
    """JBIG2, T.45 and shared data exist only in Mode 4."""
    mode = settings.number("mrc_mode", 4, 1, 4)
    memories = {0: "00", 1: "01", 2: "10", 32: "11"}
    memory = settings.choice("shared_memory_mb", 32, memories)
    profiles = set(settings.choices("jbig2_profiles", {1: 1, 2: 2, 3: 3}))
    jbig2 = fields.code_of(fields.JBIG2_PROFILES, tuple(sorted(profiles - {1} or profiles)))
    bits: Bits = {
        Field.MRC_MODE: fields.code_of(fields.MRC_MODES, mode),
        Field.PAGE_STRIPES: settings.flag("mrc_page_stripes", True),
        Field.MRCBW: "mrcbw" in codings,
    }
    if mode == 4:
        bits |= {Field.SHARED_MEMORY: memory, Field.T45: "t45" in codings}
        bits[Field.JBIG2_PROFILE] = jbig2 if "jbig2" in codings else False
    return bits
