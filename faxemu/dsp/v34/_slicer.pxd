cimport cython

from faxemu.dsp.v34._viterbi cimport Scale

cdef double _LOST, _FAR, _PHASE_GAIN, _FREQUENCY_GAIN, _LEVEL_GAIN, _SMOOTHING


cdef double _power(double complex value) noexcept


@cython.locals(pairs=cython.longlong)
cdef double _to_odd(double part) noexcept


@cython.final
cdef class Slicer:
    cdef Scale scale
    cdef double complex h1, h2, h3, x1, x2, x3
    cdef public double complex rotor
    cdef public double spin, recent

    @cython.locals(index=Py_ssize_t, value=cython.doublecomplex, error=cython.doublecomplex, miss=cython.doublecomplex, angle=double)
    cpdef track(self, double complex[::1] symbols, double[::1] misses, double complex[::1] pulls)

    @cython.locals(trial=Py_ssize_t, count=Py_ssize_t, total=double, value=cython.doublecomplex)
    cpdef try_out(self, double complex[::1] symbols, double complex[::1] rotors, double[::1] misses)

    @cython.locals(sent=cython.doublecomplex, value=cython.doublecomplex)
    cdef double complex _on_grid(self, double complex symbol) except *
