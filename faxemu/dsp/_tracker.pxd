cimport cython
from libc.stdint cimport int64_t

cdef double _PHASE_GAIN, _FREQUENCY_GAIN, _LEVEL_GAIN, _TIMING_GAIN, _CLOCK_GAIN
cdef double _TAP_GAIN, _ECHO_GAIN, _MOST_DRIFT, _CLICK, _SILENCE, _EXTENT
cdef int _LAST_SLOT, _DEPTH, _ECHO_TAPS, _CELLS, _DROPOUT


cdef double _power(double complex value) noexcept


@cython.locals(place=double)
cdef int _cell(double part) noexcept


@cython.locals(whole=Py_ssize_t, row=Py_ssize_t, tap=Py_ssize_t, real=double, imag=double)
cdef double complex _filtered(double complex[::1] baseband, double[:, ::1] pulses, double time) except *


@cython.locals(index=Py_ssize_t)
cpdef resample(double complex[::1] baseband, double[:, ::1] pulses, double time, double step, double complex[::1] out)


@cython.final
cdef class Tracker:
    cdef double[:, ::1] pulses, costs
    cdef double complex[::1] points
    cdef int[:, :, ::1] ways_in, survivors
    cdef double[::1] distances
    cdef unsigned char[:, :, ::1] candidates
    cdef int[::1] nearest, path
    cdef double nominal_period
    cdef double complex last_error, last_point
    cdef int undecided, silent
    cdef public double time, period, phase_step
    cdef public double complex rotor
    cdef public int64_t count
    cdef public int echo_lag, coasting
    cdef public double complex[::1] taps, window, echo_taps
    cdef readonly double complex[::1] received, decided, rotors, inputs
    cdef readonly int[::1] labels

    @cython.locals(index=Py_ssize_t, slot=Py_ssize_t, value=cython.doublecomplex, error=cython.doublecomplex)
    cpdef run(self, double complex[::1] baseband, int64_t origin, int count, double complex[::1] known)

    @cython.locals(kept=Py_ssize_t, tap=Py_ssize_t, half=int, value=cython.doublecomplex)
    cdef void _take_inputs(self, double complex[::1] baseband, int64_t origin, Py_ssize_t slot)

    @cython.locals(tap=Py_ssize_t, total=cython.doublecomplex)
    cdef double complex _equalised(self) except *

    @cython.locals(tap=int, slot=Py_ssize_t, total=cython.doublecomplex)
    cdef double complex _echo(self) except *

    @cython.locals(cell=int, subset=int, rank=int, label=int, nearest=int, distance=double, least=double)
    cdef void _measure(self, double complex value)

    @cython.locals(now=int, row=int, best=int, state=int, way=int, chosen=int, cost=double, least=double, lowest=double)
    cdef int _extend_paths(self) except -1

    @cython.locals(age=int, row=int, slot=Py_ssize_t, label=int)
    cdef void _trace_back(self, int state)

    @cython.locals(early=double, drift=double, angle=double, miss=cython.doublecomplex)
    cdef void _adapt(self, double complex value, double complex point, double complex error)

    @cython.locals(tap=int, slot=Py_ssize_t, push=cython.doublecomplex)
    cdef void _adapt_taps(self, double complex error)
