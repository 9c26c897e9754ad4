cimport cython

cdef int _LAST_SLOT
cdef double _THETA, _LOUDEST, _FAR


cdef double _power(double complex value) noexcept


cdef double _limited(double part) noexcept


@cython.final
cdef class Scale:
    cdef readonly double bend, energy, gain

    @cython.locals(index=Py_ssize_t, zeta=double)
    cpdef project(self, double complex[::1] symbols)

    @cython.locals(shrink=double, zeta=double, miss=double, _=int)
    cpdef double complex restore(self, double complex symbol) noexcept


@cython.final
cdef class Viterbi:
    cdef int[:, ::1] subsets, branches
    cdef int[:, :, ::1] ways_in
    cdef bytes inversions
    cdef Scale scale
    cdef double complex h1, h2, h3, x1, x2, x3
    cdef readonly Py_ssize_t count
    cdef int best
    cdef double[:, ::1] distances, costs
    cdef double[::1] branch_costs
    cdef double complex[:, :, ::1] nearest
    cdef unsigned char[:, ::1] choices, survivors

    @cython.locals(index=Py_ssize_t, slot=int)
    cpdef extend(self, const double complex[:] symbols)

    @cython.locals(out=cython.doublecomplex[::1], state=int, pair=Py_ssize_t, slot=int, way=int, choice=int)
    cpdef path(self, Py_ssize_t start)

    @cython.locals(x=cython.doublecomplex, y=cython.doublecomplex)
    cdef double complex _whitened(self, double complex symbol) noexcept

    @cython.locals(left=int, bottom=int, subset=int, column=int, row=int, distance=double, point=cython.doublecomplex)
    cdef void _measure(self, double complex value, int slot, int half) noexcept

    @cython.locals(inversion=int, branch=int, first=int, second=int, cost=double)
    cdef void _weigh_branches(self, int slot)

    @cython.locals(before=int, state=int, way=int, chosen=int, lowest=double, floor=double, least=double, cost=double)
    cdef void _extend_paths(self, int slot) noexcept
