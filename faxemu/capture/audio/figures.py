"""The spectrogram and the constellations of a report."""

from __future__ import annotations

import io
from functools import partial

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from faxemu.capture.call import Figure
from faxemu.dsp.heard import Burst, Quality, Sound
from faxemu.dsp.levels import power_of
from faxemu.dsp.listener import Overview

_WIDTH, _STRIP, _CELL = 1120, 162, 270  # pixels
_LEFT, _BELOW, _BETWEEN = 48, 24, 10
_DARKEST, _BRIGHTEST = -85, -15  # dBm0 in a bin
_RAMP = np.array([(8, 8, 32), (66, 16, 110), (176, 48, 96), (246, 140, 40), (252, 250, 190)])
_INK, _PAPER, _RULE, _DOT = "#222222", "#ffffff", "#d8d8d8", "#1f5fbf"
_MOST_CONSTELLATIONS, _ACROSS = 8, 4
_EXTENT = 1.75

Shades = NDArray[np.uint8]


def spectrogram(overviews: list[Overview], start: float, end: float, zero: float) -> Figure:
    """From `start` to `end` of the recording, with times counted from `zero`."""
    start = max(start, 0)
    end = max(min(end, max(overview.seconds for overview in overviews)), start + 1)
    strips = [_shades(overview, start, end) for overview in overviews]
    caption = f"0 to 4 kHz, from {_DARKEST} dBm0 (dark) to {_BRIGHTEST} dBm0 (light) in 50 Hz."
    caption += " One strip for each channel." * (len(strips) > 1)
    return Figure("Spectrogram", caption, partial(_draw_strips, strips, start - zero, end - zero))


def constellations(sounds: list[Sound], zero: float) -> list[Figure]:
    """One figure with the first fast bursts and the worst, if there are any."""
    fast = [(s, s.quality) for s in sounds if isinstance(s, Burst) and s.quality]
    worst = sorted(fast[_ACROSS:], key=lambda pair: pair[1].data_snr)
    chosen = sorted((fast[:_ACROSS] + worst)[:_MOST_CONSTELLATIONS], key=lambda pair: pair[0].t)
    plots = [(f"{b.t - zero:.1f} s, {b.carrier}, {q.data_snr:.0f} dB", q) for b, q in chosen]
    caption = "The symbols that follow each training, after the equaliser."
    caption += f" The first and the worst of {len(fast)} bursts." * (len(fast) > len(plots))
    return [Figure("Constellations", caption, partial(_draw_points, plots))] if plots else []


def _shades(overview: Overview, start: float, end: float) -> Shades:
    first, stop = (int(t / overview.column_seconds) for t in (start, end))
    powers = overview.spectrogram[first : stop + 1]
    powers = np.pad(powers, ((0, stop + 1 - first - len(powers)), (0, 0)))
    levels = 10 * np.log10(powers.T[::-1] / power_of(0) + 1e-15)
    return np.asarray(np.interp(levels, (_DARKEST, _BRIGHTEST), (0, 255)), np.uint8)


def _draw_strips(strips: list[Shades], start: float, end: float) -> bytes:
    height = len(strips) * (_STRIP + _BETWEEN)
    image, draw = _canvas(_LEFT + _WIDTH + 16, height + _BELOW)
    places = np.linspace(0, 255, len(_RAMP))
    palette = np.array([np.interp(np.arange(256), places, part) for part in _RAMP.T], np.uint8).T
    for index, shades in enumerate(strips):
        top = _BETWEEN + index * (_STRIP + _BETWEEN)
        strip = Image.fromarray(shades).resize((_WIDTH, _STRIP), Image.Resampling.BOX)
        image.paste(Image.fromarray(palette[np.asarray(strip)]), (_LEFT, top))
        for kilohertz in (1, 2, 3):
            place = _LEFT - 6, top + _STRIP * (1 - kilohertz / 4)
            draw.text(place, f"{kilohertz} kHz", _INK, anchor="rm")
    steps = (factor * 10**power for power in range(9) for factor in (1, 2, 5))
    step = next(step for step in steps if (end - start) / step <= 16)
    for second in range(-int(-start // step) * step, int(end) + 1, step):
        x = _LEFT + _WIDTH * (second - start) / (end - start)
        draw.line((x, height, x, height + 4), _INK)
        draw.text((x, height + 6), f"{second} s", _INK, anchor="mt")
    return _png(image)


def _draw_points(plots: list[tuple[str, Quality]]) -> bytes:
    pitch_x, pitch_y = _CELL + _BETWEEN, _CELL + _BELOW + _BETWEEN
    image, draw = _canvas(_ACROSS * pitch_x, -(-len(plots) // _ACROSS) * pitch_y)
    half = _CELL // 2
    for index, (title, quality) in enumerate(plots):
        x, y = index % _ACROSS * pitch_x + half, index // _ACROSS * pitch_y + half
        draw.rectangle((x - half, y - half, x + half, y + half), outline=_RULE)
        draw.line((x - half, y, x + half, y), _RULE)
        draw.line((x, y - half, x, y + half), _RULE)
        for point in quality.points * half / _EXTENT:
            if max(abs(point.real), abs(point.imag)) < half - 2:
                draw.circle((x + round(point.real), y - round(point.imag)), 1, _DOT)
        draw.text((x, y + half + 6), title, _INK, anchor="mt")
    return _png(image)


def _canvas(width: int, height: int) -> tuple[Image.Image, ImageDraw.ImageDraw]:
    image = Image.new("RGB", (width, height), _PAPER)
    draw = ImageDraw.Draw(image)
    draw.font = ImageFont.load_default(13)
    return image, draw


def _png(image: Image.Image) -> bytes:
    out = io.BytesIO()
    image.save(out, "PNG")
    return out.getvalue()
