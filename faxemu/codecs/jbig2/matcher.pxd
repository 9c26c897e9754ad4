cimport cython

from faxemu.codecs.jbig2.pixels cimport Plane

cdef int COLUMNS, ROWS, MARGIN, MAX_SHIFT, CONTEXTS
cdef int[6] ACROSS, DOWN
cdef long long[256] MIRRORED
cdef long long ODD, PAIRS, NIBBLES

cdef int _nearest_shift(int sixteenths) noexcept


@cython.final
cdef class SymbolMatcher:
    cdef readonly int size
    cdef int dx, dy, last, reach
    cdef int[::1] bits, counts
    cdef long long[::1] rows
    cdef readonly int[::1] left, right, top, bottom, ink
    cdef int[::1] x, y
    cdef int[8] near, distances

    @cython.locals(shape=int, left=int, top=int)
    cpdef int add(self, Plane plane) except -2

    @cython.locals(x=int, y=int, row=cython.longlong)
    cdef void _load(self, int shape, Plane plane)

    @cython.locals(y=int, row=cython.longlong)
    cdef void _move(self, int shape, int dx, int dy) noexcept

    @cython.locals(left=int, right=int, top=int, bottom=int, ink=int, across=int, down=int, x=int,
                   y=int, skip=int, run=int, row=cython.longlong)
    cdef void _measure(self, int shape) noexcept

    @cython.locals(left=int, top=int, plane=Plane, x=int, y=int, row=cython.longlong)
    cpdef Plane plane(self, int shape)

    cdef inline int _count_bits(self, long long word) noexcept

    cdef inline long long _row(self, int shape, int y, int dx) noexcept

    @cython.locals(distance=int, top=int, y=int)
    cdef int _distance(self, int shape, int reference, int dx, int dy, int enough) noexcept

    @cython.locals(at=int, other=int, own=int, there=int)
    cdef inline int _context(self, int shape, int reference, int dx, int dy, int x, int y) noexcept

    @cython.locals(total=int, at=int, x=int, context=int)
    cpdef int direct_cost(self, int shape, bint tally=*) noexcept

    @cython.locals(total=int, left=int, right=int, top=int, y=int, _=int, at=int, other=int,
                   there=int, high=cython.longlong, level=cython.longlong, low=cython.longlong,
                   above=cython.longlong, own=cython.longlong, context=int)
    cpdef int cost(self, int shape, int reference, int dx, int dy, bint tally=*) noexcept

    @cython.locals(n=int, shape=int, place=int, reference=int)
    cpdef match(self, int[:, ::1] wanted, int[:, ::1] references, int[:, :, ::1] found, int finalists)

    @cython.locals(rank=int, ink=int, start=int, width=int, height=int, too_far=int, place=int,
                   step=int)
    cdef void _search(self, int[:, ::1] wanted, int n, int[:, ::1] references) noexcept

    @cython.locals(dx=int, dy=int, place=int, distance=int)
    cdef void _consider(self, int shape, int reference) noexcept

    @cython.locals(middle_x=int, middle_y=int, least=int, dx=int, dy=int, distance=int)
    cdef void _align(self, int shape, int reference) noexcept

    @cython.locals(new=int)
    cpdef int blend(self, int reference, int[:, ::1] members, int roughness) except -2

    @cython.locals(left=int, right=int, top=int, everyone=int, black=int, n=int, x=int, y=int,
                   row=cython.longlong, word=cython.longlong)
    cdef list _vote(self, int new, int reference, int[:, ::1] members)

    @cython.locals(at=int, row=cython.longlong, black=int, change=cython.longlong, flip=cython.longlong, n=int, shape=int,
                   dx=int, dy=int, bit=int, context=int)
    cdef void _try_flip(self, int new, int[:, ::1] members, int x, int y, int roughness) noexcept

    @cython.locals(total=cython.longlong, cost=cython.longlong, n=int)
    cdef long long _total(self, int reference, int[:, ::1] members) noexcept
