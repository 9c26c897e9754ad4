cimport cython


@cython.locals(flags=int, start=Py_ssize_t, padding=Py_ssize_t)
cpdef parse_rtp(time, bytes datagram, law)
