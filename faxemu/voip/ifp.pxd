cimport cython

from faxemu.voip.udptl cimport Cursor


@cython.final
cdef class Bits(Cursor):
    cdef int _spare, _count

    @cython.locals(value=int)
    cdef int bits(self, int count) except -1

    cdef int enumerated(self, int width) except -1

    cdef align(self)


@cython.locals(field=int, head=bytes)
cpdef bytes encode_field(int modulation, int kind, bytes data, bint edition_2002)


@cython.locals(reader=Bits, has_fields=bint, is_data=bint, has_data=bint, value=int, kind=int, fields=list, _=int)
cdef _parse(bytes packet, bint edition_2002, bint padded)
