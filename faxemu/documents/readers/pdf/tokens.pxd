cimport cython

cdef int REGULAR, SPACE, OPERANDS, KNOWN, STOPS, PAINTS, SHOWS


@cython.final
cdef class Tokens:
    cdef const unsigned char[::1] data, table, classes, digits, escaped
    cdef public unsigned char[::1] codes
    cdef public Py_ssize_t at, start, first, operands, paintings, segments
    cdef public bint shows_text, is_font_known, lost_font

    @cython.locals(end=Py_ssize_t, depth=int, octet=int)
    cpdef int next(self) except -1

    cdef inline void _skip_word(self)

    @cython.locals(at=Py_ssize_t, octet=int)
    cdef inline bint _is_number(self) except -1

    @cython.locals(length=Py_ssize_t, first=int, second=int)
    cdef inline int _entry(self) except -1

    @cython.locals(entry=int)
    cdef bint _passes(self) except -1

    cdef inline bint _is_doubled(self, int octet, int bracket) except -1

    @cython.locals(end=Py_ssize_t, depth=int, code=int)
    cdef bint _string(self) except -1

    @cython.locals(code=int, count=int)
    cdef int _escape(self) except -1

    @cython.locals(code=int, octet=int)
    cdef bint _hex_string(self) except -1
