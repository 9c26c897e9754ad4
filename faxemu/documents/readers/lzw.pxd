cimport cython
from libc.stdint cimport int64_t

cdef int MOST_CODES


@cython.locals(lengths=cython.int[::1], clear=int, free=int, width=int, previous=int, total=int64_t,
               held=int, count=int, octet=cython.uchar, code=int)
cpdef int64_t decoded_length(
    bytes data, int literal_bits, bint low_bit_first, int early_change
) except -2
