cimport cython


@cython.final
cdef class Smoother:
    cdef unsigned char[::1] shades, ring
    cdef const unsigned char[::1] inks, simple, corners
    cdef Py_ssize_t width
    cdef int tones
    cdef double charge

    @cython.locals(last=Py_ssize_t, index=Py_ssize_t, place=Py_ssize_t, is_inside=bint)
    cpdef void smooth(
        self, const long long[::1] places, const float[::1] colours, const float[::1] backgrounds
    )

    @cython.locals(above=Py_ssize_t, below=Py_ssize_t, own=int)
    cdef bint _look_round(self, Py_ssize_t place) noexcept

    @cython.locals(
        own=int, marked=int, side=int, shade=int, ragged=int,
        error=double, other=double, charge=double, gain=double, best=double,
    )
    cdef void _choose(
        self, Py_ssize_t place, Py_ssize_t at, const float[::1] colours, const float[::1] backgrounds
    ) noexcept

    @cython.locals(error=double, channel=int, shown=double, miss=double)
    cdef double _error(
        self, int shade, Py_ssize_t at, const float[::1] colours, const float[::1] backgrounds
    ) noexcept

    @cython.locals(count=int, alike=int, side=int, other=int)
    cdef int _raggedness(self, int shade, int marked) noexcept
