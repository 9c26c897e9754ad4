"""What calls need to know of T.44 without importing its coders: above all, what a DCS allows."""

from dataclasses import dataclass

from faxemu.codecs.image import Content
from faxemu.errors import DecodeError

MEGABYTE = 1 << 20


@dataclass(frozen=True)
class MrcOptions:
    """What a stream may use. The defaults allow all that is standard.

    The encoder forgets dictionaries to stay within `shared_memory`, and `faxemu.mrc.check` holds a
    stream to the same terms.
    """

    mode: int = 4
    mask_coders: frozenset[str] = frozenset({"mh", "mr", "mmr", "t85", "jbig2"})
    # Of "jpeg", "t43", "t45" and "t851". None at all makes the stream MRCbw (T.4 H.5.5).
    image_coders: frozenset[str] = frozenset({"jpeg", "t43", "t45"})
    # The resolutions that layers may have, besides the main mask's own.
    resolutions: frozenset[int] = frozenset({100, 200, 300, 400, 600, 1200})
    page_stripes: bool = True  # otherwise the 256-line rule of T.4 H.5.3 holds
    t85_any_stripe: bool = True  # otherwise L0 is 128
    jbig2_profile: int = 2  # of T.89
    jbig2_unrestricted: bool = False  # tools beyond the profile, agreed by NSF and NSS
    shared_memory: int = 32 * MEGABYTE  # octets of shared data that the receiver keeps
    ycc: bool = False  # image layers may be YCC; the encoder writes CIELAB all the same


def uses_masks(dpi: int, content: Content) -> bool:
    """Whether a page of tones has its print in masks. T.30 has none at 100 dpi (bit 98)."""
    return dpi >= 200 and content is not Content.PHOTO


class NoBilevelPart(DecodeError):
    """An MRCbw reader was given a colour page with no mask, or a blank one (T.4 H.5.5.1)."""
