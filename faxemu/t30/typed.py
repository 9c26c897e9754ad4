"""The former path of `faxemu.t30.hex_parsing`."""

from faxemu.t30.hex_parsing import mode_from_hex as mode_from_hex
