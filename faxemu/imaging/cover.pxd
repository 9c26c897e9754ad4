cimport cython
from libc.stdint cimport uint64_t

cdef uint64_t WHITE, LOW_BITS
cdef int LEAST_DIFFERENCE


@cython.locals(
    height=Py_ssize_t, word=Py_ssize_t, row=Py_ssize_t, first=Py_ssize_t, at=Py_ssize_t,
    width=int, bit=int, octet=int,
)
cpdef void threshold(
    const unsigned char[::1] grey, const unsigned long long[::1] words, int columns, int enough,
    int faint, unsigned char[::1] bits,
) noexcept

@cython.locals(is_gap=bint, flip=int, own=int, before=int, after=int)
cdef bint _is_ridge(
    const unsigned char[::1] grey, Py_ssize_t at, Py_ssize_t step, Py_ssize_t place,
    Py_ssize_t size, int enough, int faint,
) noexcept

@cython.locals(
    pixels=Py_ssize_t, word=Py_ssize_t, part=Py_ssize_t, at=Py_ssize_t, changed=uint64_t,
    own=int, most=int,
)
cpdef void difference(
    const unsigned char[::1] page, const unsigned char[::1] ground,
    const unsigned long long[::1] page_words, const unsigned long long[::1] ground_words,
    int width, int channels, unsigned char[::1] darker, unsigned char[::1] lighter,
) noexcept

@cython.locals(most=int, index=Py_ssize_t)
cdef int _distance(
    const unsigned char[::1] page, const unsigned char[::1] ground, Py_ssize_t at, int channels
) noexcept

cdef int _grey(const unsigned char[::1] image, Py_ssize_t at, int channels) noexcept
