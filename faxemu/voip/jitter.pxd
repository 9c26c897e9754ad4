cimport cython

cdef long long _MOST_HELD, _MOST_MISORDER, _MOST_DROPOUT, _PAUSE, _CREDIBLE_LEAD


@cython.final
cdef class Packet:
    cdef readonly double arrival
    cdef readonly long long timestamp
    cdef readonly object samples


cdef class JitterBuffer:
    cdef readonly long long lost, late, _skipped
    cdef readonly object _timestamp
    cdef long long _earlier, _next, _made_up, _lateness, _credit
    cdef double _heard_at, _wait
    cdef dict _held, _given_up
    cdef list _ready
    cdef object _ssrc, _former_ssrc, _stray

    @cython.locals(packet=Packet, step=cython.longlong)
    cpdef put(self, double now, ssrc, long long sequence, long long timestamp, samples)

    @cython.locals(packet=Packet)
    cdef _release(self, overdue)

    cpdef _play(self, Packet packet, long long missing)

    @cython.locals(
        elapsed=cython.longlong, most=cython.longlong, by_arrival=cython.longlong,
        by_number=cython.longlong, by_stamp=cython.longlong, missing=cython.longlong,
    )
    cdef _missing_before(self, Packet packet)
