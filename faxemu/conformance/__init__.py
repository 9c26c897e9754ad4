"""Conformance scenarios, the scripted peers that play them, and running them on any port."""
