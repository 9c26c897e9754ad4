cimport cython


@cython.final
cdef class Timer:
    cdef public object action

    cpdef cancel(self)


cdef class Clock:
    cdef dict __dict__  # for `now`, which a subclass may make a property
    cdef list _timers
    cdef long long _order
    cdef Py_ssize_t _sweep_at

    @cython.locals(timer=Timer)
    cpdef Timer at(self, double when, action)

    cpdef Timer after(self, double seconds, action)

    @cython.locals(timers=list, timer=Timer)
    cpdef advance(self, double now)


@cython.final
cdef class Alarm:
    cdef Clock _clock
    cdef Timer _timer

    cpdef at(self, when, action)

    cpdef after(self, double seconds, action)


@cython.final
cdef class PacedQueue:
    cdef Clock _clock
    cdef object _waiting
    cdef double _free_at
    cdef bint _is_running
    cdef Alarm _next

    @cython.locals(now=double, seconds=double)
    cpdef _run_when_free(self)


@cython.final
cdef class RateLimit:
    cdef Clock _clock
    cdef long long _most, _second, _count

    @cython.locals(second=cython.longlong)
    cpdef bint admits_another(self) except -1
