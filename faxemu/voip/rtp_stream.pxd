cimport cython

from faxemu.voip.jitter cimport JitterBuffer

cdef double _MOST_LEAD, _LEAD_KEPT


@cython.final
cdef class RtpSender:
    cdef object _send, _dtmf, _payload_type, _law, _ssrc
    cdef long long _first_sequence, _first_timestamp, _count


@cython.final
cdef class RtpReceiver:
    cdef public dict laws
    cdef readonly JitterBuffer buffer
    cdef double _next_arrival

    @cython.locals(arrival=double)
    cpdef receive(self, double now, bytes datagram)
