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


@cython.final
cdef class SymbolCoder:
    cdef int size
    cdef int[:, :, ::1] steps
    cdef int[:, ::1] values

    @cython.locals(labels=bytearray, index=Py_ssize_t, value=int, place=int)
    cpdef tuple encode(self, bytes bits, int state)

    @cython.locals(bits=bytearray, index=Py_ssize_t, value=int, place=int)
    cpdef bytes decode(self, int before, const int[::1] labels)
