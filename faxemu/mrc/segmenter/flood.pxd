cimport cython


@cython.final
cdef class Flood:
    cdef int[::1] sources, queue
    cdef const unsigned char[::1] colours
    cdef int width, length

    @cython.locals(count=int, width=int, place=int, head=int, seed=int, column=int)
    cpdef void spread(self, int tolerance)

    @cython.locals(distance=int, channel=int)
    cdef inline void _visit(self, int place, int seed, int tolerance) noexcept
