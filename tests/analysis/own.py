"""Calls between two of our own terminals."""

import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from faxemu.capture.call import Call, Source
from faxemu.documents import Document
from faxemu.modem.call import ModemCall
from faxemu.t30.call import CallOptions
from faxemu.t30.pages import Incoming, Outgoing, PageList
from faxemu.t30.profile import load_profile
from firmware_sim.faults import Faults
from firmware_sim.virtual import run_call


def record(document, profile, *faults, ident="+1 555 0142"):
    """The sender's result, and the call as the line and the two modems saw it."""
    line, sent, heard = Call(Source.LINE), Call(Source.MODEM), Call(Source.MODEM)
    profile = load_profile(profile)
    with Document([document]) as pages:
        options = CallOptions(profile, outgoing=Outgoing(pages), ident=ident)
        caller = ModemCall(options, "5550188", tap=sent.records.append)
        options = CallOptions(profile, incoming=Incoming(PageList()))
        answerer = ModemCall(options, wait=math.inf, tap=heard.records.append)
        run_call(
            caller, answerer, faults=Faults.parse(faults), tap=line.records.append, serial=True
        )
    return caller.result, line, sent, heard


def colour_page(path, height=2200):
    """A page of our own: a coloured band, a soft picture and some text."""
    rows, columns = np.mgrid[:height, :1728]
    image = Image.new("RGB", (1728, height), "white")
    sky = np.dstack([90 + rows // 9 % 160, 130 + columns // 24, 250 - rows // 16]).astype(np.uint8)
    image.paste(Image.fromarray(sky).crop((0, 0, 1448, 620)), (140, 420))
    draw = ImageDraw.Draw(image)
    draw.rectangle((0, 0, 1728, 300), "#1d3f73")
    draw.ellipse((1150, 520, 1400, 770), "#ffd166")
    draw.text((140, 90), "Harbour survey", "white", ImageFont.load_default(120))
    for line in range(16):
        text = f"Berth {line + 1}: sounded at low water, {9 + line * 7 % 5}.{line * 3 % 10} m, "
        text += "fenders and ladders in good order."
        colour = "#b3261e" if line % 5 == 2 else "black"
        draw.text((140, 1130 + 60 * line), text, colour, ImageFont.load_default(40))
    image.save(path, dpi=(200, 200))
    return path
