"""The timers and counts of T.30 5.4.3, in seconds."""

T0 = 60.0  # for the far end to answer
T1 = 35.0  # for the two terminals to identify each other
T2 = 6.0  # for a command
T3 = 10.0  # for an operator
T4 = 3.0  # for a response
T5 = 60.0  # for a busy receiver

TCF = 1.5
TRIES = 3  # of a command that draws no response
PPRS_BEFORE_CTC = 4
LAST_REPEAT = 9.5  # after a response that was lost, by when the last repeat of its command begins
