cimport cython

cdef int _STEP, _WATCHED, _SILENCE_KEPT
cdef double _DROP, _SILENT


@cython.final
cdef class Batcher:
    cdef public int steps
    cdef readonly bint is_due
    cdef readonly Py_ssize_t count
    cdef readonly long long cut
    cdef object _array
    cdef double[::1] _store
    cdef double _usual_power
    cdef int _watched
    cdef long long _silent

    @cython.locals(count=Py_ssize_t, index=Py_ssize_t)
    cpdef Py_ssize_t fill(self, const double[:] samples, Py_ssize_t start, bint lost) except -1

    @cython.locals(index=Py_ssize_t, total=double, squares=double, sample=double)
    cdef double _power(self) except? -1

    @cython.locals(has_dropped=bint)
    cdef void _judge(self, double power)
