cimport cython
from libc.stdint cimport int64_t

cdef double _EDGE, _PREDICTION_STEP


@cython.locals(whole=int)
cdef int _steps(double part) noexcept


cdef double complex _rounded(double complex value, double step) noexcept


@cython.locals(whole=int)
cdef int _half(double part) noexcept


@cython.final
cdef class ShellMapper:
    cdef int64_t[:, ::1] counts
    cdef readonly int[::1] rings

    @cython.locals(total=int)
    cpdef map(self, int64_t number)

    @cython.locals(number=int64_t, total=int)
    cpdef int64_t number(self) except -1

    @cython.locals(first=int)
    cdef void _split(self, int level, int start, int total, int64_t number)

    @cython.locals(total=int, first=int, less=int, number=int64_t)
    cdef int64_t _join(self, int level, int start) except -1

    @cython.locals(pairs=int64_t)
    cdef inline int64_t _pairs(self, int level, int first, int total) except -1

    @cython.locals(total=int, place=int)
    cdef int _total(self, int level, int start) except -1


@cython.final
cdef class Precoder:
    cdef double complex h1, h2, h3, x1, x2, prediction, offset
    cdef double spacing

    @cython.locals(x=cython.doublecomplex, filtered=cython.doublecomplex)
    cdef double complex send(self, double complex u) noexcept


@cython.final
cdef class Mapper:
    cdef int[:, ::1] subsets, branches, following, places
    cdef double complex[::1] points
    cdef bytes inversions, frame_bits
    cdef bytearray bits
    cdef ShellMapper shell
    cdef Precoder precoder
    cdef int uncoded_bits, turns, state
    cdef Py_ssize_t frames, position

    @cython.locals(count=Py_ssize_t, out=cython.doublecomplex[::1])
    cpdef encode(self, bytes bits)

    @cython.locals(start=Py_ssize_t)
    cpdef bytes decode(self, double complex[::1] symbols)

    @cython.locals(pair=int, half_turn=int, first=int, second=int, inversion=int, coded=int, u=cython.doublecomplex, c=cython.doublecomplex)
    cdef void _encode_frame(self, double complex[::1] out, Py_ssize_t start)

    @cython.locals(begin=Py_ssize_t, end=Py_ssize_t, pair=int, first=int, second=int)
    cdef void _decode_frame(self, double complex[::1] symbols, Py_ssize_t start)

    @cython.locals(label=int, u=cython.doublecomplex)
    cdef double complex _point(self, int symbol, int turns) except *

    @cython.locals(place=int, u=cython.doublecomplex)
    cdef int _place(self, int symbol, double complex y) except -1

    @cython.locals(subset=int)
    cdef int _subset(self, double complex y) except -1

    cdef int _frame_size(self) except -1

    cdef int _shell_size(self) except -1

    cdef int _turn_size(self, int pair) except -1

    @cython.locals(value=int, place=int)
    cdef int _read(self, int count) except -1

    @cython.locals(place=int)
    cdef void _write(self, int64_t value, int count)
