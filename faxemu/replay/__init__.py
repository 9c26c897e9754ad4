"""Plays one side of a recorded call, and notes where the other side departs from the record.

`script` turns the record into what to send and what to expect, `player` goes through that on a
modem, and `counterpart` sets our own terminal up to take the other side.
"""
