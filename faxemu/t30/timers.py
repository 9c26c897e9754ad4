"""The times of T.30 in seconds, and its counts."""

# Timers (5.4.3)
T0 = 60.0  # for the far end to answer
T1 = 35.0  # for the two terminals to identify each other
T2 = 6.0  # for a command
T3 = 10.0  # for an operator
T4 = 3.0  # for a response
T5 = 60.0  # for a busy receiver
T2_TOLERANCE, T4_TOLERANCE = 1.0, 0.45
LATEST_RESPONSE = 1.5  # from the end of a command (5.4.2)

GAP, GAP_TOLERANCE = 0.075, 0.020  # between two carriers (5.3.2.2)
PREAMBLE = 1.0  # of flags before V.21 frames. 5.3.1 allows 15% less, but some gateways do not.
FAST_PREAMBLE = 0.2  # of flags before an ECM block (T.4 A.3.1)
CNG, CNG_PAUSE = 0.5, 3.0  # 4.2
CED = 2.6  # the shortest (4.1.1)
ANSAM = 3.9  # when no CM comes; 4.1.2 allows 2.6 to 4
TCF, TCF_TOLERANCE = 1.5, 0.15

LONGEST_FRAME = 3.45  # 3 s and 15% (5.4.2)
LONGEST_ROW = 13.0  # a receiver may disconnect after this long without an EOL (T.4 3.2)
LONGEST_FILL = 5.0  # of one row (T.4 4.1.3)
LONGEST_FLAGS = 30.0  # between two frames of a block (T.4 A.3.1)

TRIES = 3  # of a command that draws no response
PPRS_BEFORE_CTC = 4
LAST_REPEAT = 9.5  # after a response that was lost, by when the last repeat of its command begins
