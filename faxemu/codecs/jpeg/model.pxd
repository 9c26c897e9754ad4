cimport cython

from faxemu.codecs.jpeg.coders cimport Coder

cdef int _EVEN, _CATEGORIES, _LADDER, _AREA, _DC_LADDERS, _AC_LADDERS

@cython.final
cdef class ComponentState:
    cdef int dc_area, ac_area, zero_up_to, small_up_to, split
    cdef public int prediction, difference

    cdef int classify(self, int difference) noexcept

@cython.final
cdef class StatisticalModel:
    cdef Coder coder
    cdef list tracks
    cdef int[::1] values
    cdef bint lossless, predicts, decoding, cut_short
    cdef int first, last, high, low, limit

    @cython.locals(index=Py_ssize_t, track=ComponentState, at=int)
    cpdef Py_ssize_t run(self, const int[:, ::1] units) except -1

    @cython.locals(beside=int, over=int, context=int, ladder=int)
    cdef _sample(self, ComponentState track, int at, int left, int above)

    cdef _block(self, ComponentState track, int at)

    @cython.locals(context=int, offered=int, value=int)
    cdef _dc(self, ComponentState track, int at)

    @cython.locals(negative=int, size=int)
    cdef int _difference(self, int context, int ladder, int offered) except? -0x7FFFFFFF

    @cython.locals(rest=int, top=int, context=int, size=int)
    cdef int _size(self, int above_one, int x1, int x2, int offered) except -1

    @cython.locals(end=int, k=int, size=int, negative=int, context=int, ladder=int)
    cdef _ac(self, ComponentState track, int at)

    @cython.locals(earlier_end=int, end=int, k=int, size=int, negative=bint)
    cdef _refine_ac(self, ComponentState track, int at)

    @cython.locals(k=int)
    cdef int _last_set(self, int at, int bit) except -2

    cdef int _next(self, int k) except -1
    cdef _store(self, int at, int value)
