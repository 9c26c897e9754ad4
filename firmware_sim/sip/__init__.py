"""A telephone line that is a SIP account, for the virtual modem.

`faxemu modem --sip` puts such a modem behind a serial port, and a `sip:` port is the same modem
in this process. The protocols are in `faxemu.voip`; this package joins them to the modem and to a
network, which is either the real one or one in virtual time.
"""
