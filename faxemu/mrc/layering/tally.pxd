cimport cython


@cython.locals(
    at=Py_ssize_t, label=int, weight=double, red=double, green=double, blue=double, total=double
)
cpdef void add_colours(
    const int[::1] labels, const float[:, ::1] colours, const float[:] weights,
    double[:, ::1] totals,
) noexcept

@cython.locals(at=Py_ssize_t, label=Py_ssize_t, y=double, x=double)
cpdef void add_moments(
    const Py_ssize_t[::1] labels, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns,
    double[:, ::1] totals,
) noexcept

@cython.locals(
    at=Py_ssize_t, index=int, least=float, miss=float, red=float, green=float, blue=float
)
cpdef void find_nearest(
    const float[:, ::1] colours, const float[:, ::1] palette, int[::1] indices
) noexcept

@cython.locals(
    width=int, area=int, y=int, row=int, column=int, x=int, error=int, energy=int, most=int,
    own=int, other=int,
)
cpdef void compare_tiles(
    const short[:, ::1] wanted, const short[:, ::1] drawn, int side, float[:, :, :] tiles
) noexcept

@cython.locals(
    start=int, base=int, column=int, pictured=double, plain=double, total=double, saving=double,
    pending=double, has_begun=bint,
)
cpdef void stripe_costs(
    const double[:, :, ::1] flat, const double[::1] image, int first, int end, double[:, ::1] octets
) noexcept
