"""Service Class 2 and 2.0 (T.32): the modem runs T.30, and the computer handles only pages.

    computer -- service, host -- session, sending, receiving -- T30Engine -- line

`service` and `host` react to the computer's bytes. The T.30 procedures are generators, built from
the terminal's own parts, and they reach the line through a Class 1 modem in `T30Engine`.
"""
