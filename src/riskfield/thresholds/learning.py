"""Thresholds for stopping a study, and for its audit.

"By judgement" means that no measurement chose the value. The gate and the `verdicts` benchmark were
run with it.
"""

# Stopping

# The default half-width of the 90% interval, divided by the risk. It is the user's to change.
PRECISION = 0.1

# The default chance that the audit of a pass meets a hidden linear failure mode. Also the user's.
ASSURANCE = 0.95

# By judgement: so many runs fail in a row before a study may not stop until one gives a result.
DOUBTFUL_FAILURES = 4

# By judgement: the share of the initial design that must have results before a surrogate steers.
ENOUGH_TO_STEER = 0.7

# Repeats before a pass

# By judgement: the share of a response's spread that no factor explains, from which it is noisy.
MUCH_NOISE = 0.2

# By judgement: a leave-one-out error, divided by the spread, that may be scatter fitted as detail.
POOR_PREDICTION = 0.1

# By judgement: the repeats for a noisy response.
REPEATS_FOR_MUCH_NOISE = 8

# `verdicts`: the repeats once any repeat differs. One alone agreed by chance, and passed a bad
# design.
REPEATS_FOR_ANY_NOISE = 4

# The audit

# By judgement: in σ, how far beyond the allowed risk's index one factor may go. Simulators break
# further out.
AUDIT_REACH = 1.25

# By judgement: an audit with fewer runs than this spends the rest on smaller failure modes, which
# have this share of the risk at stake.
LEAST_AUDIT_RUNS = 10
SMALLER_MODE_SHARE = 0.1

# By judgement: a response with no useful surrogate is left to the audit if its runs lie so many of
# their deviations beyond the allowed risk's index from its limits.
CLEAR_OF_LIMITS = 2.0

# An assurance of 0.9 is the least that gives a 90% interval under the allowed risk.
ASSURANCE_FOR_A_BOUND = 0.9

# Hidden failure modes. All are by judgement.

# A mode blocks a pass if it has over this chance of holding the first share of the risk at stake.
# It is added to the risk if it has that chance of holding the second.
MODE_CHANCE = 0.03
MODE_MATTERS = 0.5
MODE_COUNTS = 0.1

# The surrogates account for a failing audit run if they give it this chance of failing, through a
# design point that is within so many σ beyond the index at stake, and that the run has gone this
# share of the way to.
FORESEEN_CHANCE = 0.3
DESIGN_POINT_REACH = 1.0
SHARE_OF_THE_WAY = 0.7

# Leave-one-out errors, divided by the spread: of a run that was a surprise, and of one predicted.
SURPRISING_ERROR = 3
PREDICTED_ERROR = 0.05
