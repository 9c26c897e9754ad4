"""T.44 Mixed Raster Content."""

from typing import TYPE_CHECKING

from faxemu.lazy import exporter
from faxemu.mrc.options import MrcOptions

if TYPE_CHECKING:
    from faxemu.codecs.coder import Decoded
    from faxemu.mrc.decoder import Decoder
    from faxemu.mrc.encoder import Encoder
    from faxemu.mrc.reader import is_mrc

__all__ = ["Decoded", "Decoder", "Encoder", "MrcOptions", "is_mrc"]

# T.30 needs the options alone, so the rest is imported when first asked for.
_HOMES = {
    "faxemu.codecs.coder": ("Decoded",),
    "faxemu.mrc.decoder": ("Decoder",),
    "faxemu.mrc.encoder": ("Encoder",),
    "faxemu.mrc.reader": ("is_mrc",),
}
__getattr__ = exporter(__name__, _HOMES)
