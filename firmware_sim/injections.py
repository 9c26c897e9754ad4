"""Moved to `faults`."""

from firmware_sim.faults import Injection

__all__ = ["Injection"]
