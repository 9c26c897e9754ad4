"""Fax over IP: SIP, SDP, RTP, G.711, UDPTL and IFP, for live calls and for packet captures.

A live call goes down through `port`, `call`, `transceiver`, `line`, `media`, `trunk` and `sockets`.
"""
