"""A small SIP user agent (RFC 3261) that does no I/O. `agent.UserAgent` is the way in."""
