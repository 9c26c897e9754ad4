"""What a page uses that no standard provides for, and that two faxemu terminals agree by NSS."""

from faxemu.codecs import t851
from faxemu.mrc.check.mode4 import is_coded_in, profiles_of
from faxemu.mrc.stream import PageStream


def extensions_of(page: PageStream) -> set[str]:
    """Each by its name in a profile: "full-jbig2" and "t851"."""
    layers = list(page.layers())
    uses = {
        "full-jbig2": any(is_coded_in(each, "jbig2") and not profiles_of(each) for each in layers),
        "t851": any(is_coded_in(each, "jpeg") and t851.is_t851(each.data) for each in layers),
    }
    return {name for name, is_used in uses.items() if is_used}
