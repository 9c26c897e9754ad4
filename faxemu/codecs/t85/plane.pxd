cimport cython

from faxemu.codecs.qm cimport Decoder, Encoder

cdef int CONTEXTS


@cython.final
cdef class PlaneCoder:
    cdef unsigned char[::1] pixels
    cdef readonly Encoder encoder
    cdef readonly Decoder decoder
    cdef readonly int offset
    cdef Py_ssize_t row, above, higher
    cdef int width, stride, near_bits, above_mask, higher_mask, typical_context
    cdef bint typical, decoding, was_typical

    @cython.locals(pitch=Py_ssize_t)
    cpdef code_rows(self, int count)

    @cython.locals(same=bint, i=int)
    cdef bint code_typical(self) except -1

    @cython.locals(i=int, above=int, higher=int, left=int, fill=int, end=int)
    cdef int code_row(self) except -1

    cdef inline int window(self, Py_ssize_t index) noexcept

    @cython.locals(
        offset=int, near_bits=int, near_mask=int, above_mask=int, place=Py_ssize_t, far=int,
        octet=int, unused=int, shift=int, context=int, bit=int,
    )
    cdef inline int code_octet(self, int i, int above, int higher, int left) except -1

    @cython.locals(i=Py_ssize_t, context=int, end=int)
    cdef int code_run(self, int start, int fill) except -1

    @cython.locals(limit=int, known=Py_ssize_t, i=int, ahead=int)
    cdef inline int plain_until(self, int start, int most_pixels, int fill) noexcept
