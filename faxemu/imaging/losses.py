"""Notice print that will probably be lost on the fax: too faint, or too small."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from faxemu.codecs.image import Resolution
from faxemu.findings import Finding, Rule

if TYPE_CHECKING:
    from faxemu.imaging.separation import Separation

SMALLEST_TYPE = 8.5  # pixels; 6 points at standard resolution is less
LETTER_OF_TYPE = 0.6  # the height of a typical letter, as a share of its type's size
LEAST_LETTERS = 60  # that give the size of a scan's type


class Losses:
    """Gathers what is seen of one page."""

    def __init__(self, resolution: Resolution) -> None:
        self._resolution = resolution
        self._type_size = math.inf  # in pixels
        self._has_faint_print = False

    def note_text_size(self, pixels: float) -> None:
        self._type_size = min(self._type_size, pixels)

    def note_pixels(self, page: Separation) -> None:
        self._has_faint_print |= bool(page.faint_lines().any())
        if len(heights := page.dark.letter_heights) >= LEAST_LETTERS:
            self.note_text_size(float(np.median(heights)) / LETTER_OF_TYPE)

    def findings(self) -> list[Finding]:
        findings = []
        if self._type_size < SMALLEST_TYPE:
            points = self._type_size / min(self._resolution) * 72
            text = f"print of {points:.1f} points may not be readable at {self._resolution} dpi"
            findings.append(Finding.of(Rule.PRINT_TOO_SMALL, f"{text}; use a higher resolution"))
        if self._has_faint_print:
            text = "some marks may be print, but are too faint to tell from the paper"
            findings.append(Finding.of(Rule.PRINT_TOO_FAINT, f"{text}, and are left out"))
        return findings
