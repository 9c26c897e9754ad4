"""What stands in for hardware on a SIP line: a virtual modem, and a network in virtual time."""
