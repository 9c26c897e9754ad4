"""Virtual modems for other programs to use."""

from firmware_sim.server.events import CallInfo, Observer
from firmware_sim.server.loop import Server

__all__ = ["CallInfo", "Observer", "Server"]
