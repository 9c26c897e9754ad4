"""Tones, V.21, V.27ter, V.29 and V.17.

For whole signals, `transmit` makes sound, and a `listener.Listener` reports what `heard` describes.
For a live call there are `transmitter.LiveTransmitter` and `live.LiveReceiver`, which reports
`events`. Both pairs have the same modulators and demodulators.
"""
