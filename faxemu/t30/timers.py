"""The times of T.30 in seconds, and its counts."""

# Timers (5.4.3)
T0 = 60.0  # for the far end to answer
T1 = 35.0  # for the two terminals to identify each other
T2 = 6.0  # for a command
T3 = 10.0  # for an operator
T4 = 3.0  # for a response
T5 = 60.0  # for a busy receiver

GAP, GAP_TOLERANCE = 0.075, 0.020  # between two carriers (5.3.2.2)
PREAMBLE = 1.0  # of flags before V.21 frames. 5.3.1 allows 15% less, but some gateways do not.
FAST_PREAMBLE = 0.2  # of flags before an ECM block (T.4 A.3.1)
CNG, CNG_PAUSE = 0.5, 3.0  # 4.2
CED = 2.6  # the shortest (4.1.1)
TCF = 1.5

TRIES = 3  # of a command that draws no response
PPRS_BEFORE_CTC = 4
LAST_REPEAT = 9.5  # after a response that was lost, by when the last repeat of its command begins
