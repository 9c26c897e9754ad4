cimport cython
from libc.stdint cimport int64_t

cdef int _STEPS, _TAPS
cdef double _PHASE_GAIN, _FREQUENCY_GAIN, _TIMING_GAIN, _TAP_GAIN, _DROPOUT, _CLICK, _SILENCE


cdef double _power(double complex value) noexcept


@cython.locals(middle=Py_ssize_t, part=double, before=cython.doublecomplex, at=cython.doublecomplex, after=cython.doublecomplex)
cdef double complex _between(double complex[::1] filtered, double time) except *


@cython.final
cdef class ControlTracker:
    cdef public double time, error, power
    cdef public int silent
    cdef double scale, phase_step
    cdef double complex rotor
    cdef double complex[::1] window, taps

    @cython.locals(count=Py_ssize_t, tap=Py_ssize_t, symbol=cython.doublecomplex)
    cpdef Py_ssize_t run(self, double complex[::1] filtered, int64_t origin, double complex[::1] points, double complex[::1] out) except -1

    @cython.locals(tap=Py_ssize_t)
    cpdef amplify(self, double gain)

    @cython.locals(tap=Py_ssize_t, late=double)
    cdef void _take(self, double complex[::1] filtered, double time)

    @cython.locals(index=Py_ssize_t, tap=Py_ssize_t, point=cython.doublecomplex, step=cython.doublecomplex, behind=double)
    cdef void _learn(self, double complex symbol, double complex[::1] points)

    @cython.locals(rotor=cython.doublecomplex)
    cdef void _turn(self, double radians)
