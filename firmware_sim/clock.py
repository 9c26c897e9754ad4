"""Moved to `faxemu.clock`."""

from faxemu.clock import Action, Alarm, Clock, Timer

__all__ = ["Action", "Alarm", "Clock", "Timer"]
