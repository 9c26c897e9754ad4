cimport cython


cdef class Cursor:
    cdef bytes data
    cdef Py_ssize_t at

    cdef int octet(self) except -1

    cdef bytes take(self, Py_ssize_t count)

    @cython.locals(first=int)
    cdef int length(self) except -1

    cdef bytes item(self)

    cdef bint is_spent(self) except -1


@cython.locals(size=int, after=Py_ssize_t)
cpdef bint could_be_udptl(bytes datagram) except -1


@cython.locals(cursor=Cursor, choice=int, primary=bytes, extras=list)
cpdef parse_udptl(bytes datagram)


@cython.locals(out=bytearray)
cpdef bytes encode_udptl(datagram)


@cython.locals(size=Py_ssize_t)
cdef _add_item(bytearray out, bytes data)


@cython.final
cdef class UdptlStream:
    cdef readonly long long reordered, recovered, redundancy
    cdef readonly object due
    cdef long long _highest, _backwards_votes
    cdef dict _known, _parity
    cdef set _primaries
    cdef list _waiting
    cdef bint _has_taken_primary

    @cython.locals(step=cython.longlong)
    cdef long long _number(self, datagram) except *

    cdef _keep(self, number, arrival)
