"""Virtual modems for other programs to use."""

from firmware_sim.server.loop import Server
from firmware_sim.server.observers import CallInfo, Observer

__all__ = ["CallInfo", "Observer", "Server"]
