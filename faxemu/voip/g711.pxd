cimport cython

cdef int _HALF_RANGE


@cython.final
cdef class _Law:
    cdef double[::1] values
    cdef unsigned char[::1] octets


@cython.locals(tables=_Law, out="double[::1]", index=Py_ssize_t)
cpdef expand(bytes octets, str law)


@cython.locals(tables=_Law, out=bytearray, index=Py_ssize_t, place=double, step=int)
cpdef bytes compress(const double[:] samples, str law)
