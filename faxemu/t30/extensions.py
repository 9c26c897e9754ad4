"""What T.30 has no bit for. Two faxemu terminals offer it in NSF and select it in NSS."""

from enum import IntFlag

# The information field is E7, "faxemu", a version octet and an octet of flags. T.35 gives E7 to no
# country, in either bit order, so no maker's machine takes the frame for its own.
_PREFIX = b"\xe7faxemu\x01"


class Extension(IntFlag):
    NONE = 0
    T851 = 1  # in place of Huffman JPEG, for pages and MRC layers
    FULL_JBIG2 = 2  # tools beyond the T.89 profile that the DCS names


def build_extensions(extensions: Extension) -> bytes:
    return _PREFIX + bytes([extensions])


def parse_extensions(fif: bytes) -> Extension:
    """The flags of an NSF, NSC or NSS that we know. Another maker's frame has none."""
    if not fif.startswith(_PREFIX) or len(fif) == len(_PREFIX):
        return Extension.NONE
    return Extension(fif[len(_PREFIX)] & (Extension.T851 | Extension.FULL_JBIG2))
