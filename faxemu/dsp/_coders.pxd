cimport cython

cdef int _GUARD_RUN


@cython.final
cdef class Scrambler:
    cdef int short_tap, long_tap, history, run
    cdef bint guarded

    @cython.locals(out=bytearray, index=Py_ssize_t, line_bit=int)
    cpdef bytes scramble(self, bytes bits)

    @cython.locals(out=bytearray, index=Py_ssize_t)
    cpdef bytes descramble(self, bytes bits)

    @cython.locals(taps=int)
    cdef inline int _key(self) noexcept

    @cython.locals(unlike=int, fresh=int)
    cdef inline void _shift(self, int line_bit) noexcept


@cython.locals(y0=int, middle=int, first=int, y1=int, y2=int, last=int, second=int)
cpdef int next_state(int state, int dibit) noexcept


@cython.locals(out=bytearray, index=Py_ssize_t)
cpdef bytes encoder_states(bytes dibits, int state)
