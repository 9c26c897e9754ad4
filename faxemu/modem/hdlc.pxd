cimport cython

cdef const unsigned short[::1] _CRC_TABLE
cdef const unsigned int[::1] _STUFFING


@cython.locals(table="const unsigned short[::1]", crc=cython.uint, octet=cython.uchar)
cdef unsigned int _crc(bytes data) except? 0


@cython.final
cdef class _Writer:
    cdef bytearray octets
    cdef unsigned char[::1] view
    cdef Py_ssize_t length
    cdef unsigned int held
    cdef int held_count

    cdef inline void put(self, unsigned int bits, int count)

    @cython.locals(_=int)
    cdef void flags(self, int count)

    @cython.locals(table="const unsigned int[::1]", octet=cython.uchar, ones=int, entry=int)
    cdef void stuffed(self, bytes data)


@cython.locals(writer=_Writer)
cpdef bytes encode(frames, int opening=*, int between=*, int closing=*)


@cython.locals(writer=_Writer)
cpdef long bits_on_line(bytes frame)


cdef class Deframer:
    cdef readonly long long bits_seen
    cdef bytearray _octets
    cdef int _ones, _octet, _count

    @cython.locals(
        view="unsigned char[::1]", ones=int, octet=int, count=int, seen=cython.longlong, most=int,
        incoming=cython.uchar, place=int, bit=int, is_flag=bint, entry=int,
        table="const unsigned int[::1]",
    )
    cpdef list feed(self, bytes data)
