cimport cython
from libc.stdint cimport int64_t

cdef int _TICKS
cdef double _SAMPLES_PER_TICK, _ENVELOPE_DECAY, _CLOCK_GAIN, _BALANCE_GAIN, _MOST_IMBALANCE


@cython.final
cdef class FskSlicer:
    cdef double[:, ::1] filters
    cdef double[::1] balances, cosines, sines
    cdef double next_bit, envelope, line_real, line_imag, imbalance, swing, last_balance, margin, one, zero
    cdef int last_bit
    cdef public int64_t tick

    @cython.locals(count=Py_ssize_t, first=int64_t, balance=double, bit=int, amplitude=double)
    cpdef Py_ssize_t run(self, const double[::1] samples, int64_t origin, unsigned char[::1] bits, double[:, ::1] measures) except -1

    @cython.locals(tap=Py_ssize_t, a=double, b=double, c=double, d=double, sample=double)
    cdef void _filter(self, const double[::1] samples, Py_ssize_t first)

    @cython.locals(place=int, change=double, weight=double)
    cdef void _find_clock(self, double balance)

    @cython.locals(late=double)
    cdef void _schedule(self)

    @cython.locals(limit=double, threshold=double, bit=int, swing=double, imbalance=double)
    cdef int _decide(self, double balance) except -1
