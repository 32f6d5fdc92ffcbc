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

# In σ: the audit's spreads are multiples of the allowed risk's reliability index plus this. No
# factor goes beyond 1.25 times that sum, unless there are thousands. Simulators break further out.
AUDIT_REACH = 1.25

# Those multiples, from the top of the ladder down. The first is so wide that half of the factors
# are at the end of their reach. `hidden`.
AUDIT_SPREADS = (1.85, 1.0, 0.7, 0.53, 0.42)

# The share of the allowed chance of error that the audit has until its first failure. Any value
# under 1 gives a valid test.
FIRST_SHARE_OF_ERROR = 0.8

# An audit's part is pulled inside a known limit by so many deviations of its prediction, on top of
# the first of these shares of the median part's margin, and by at most the second. They move no
# verdict, since the power is measured afterwards, but they set the number of runs. `hidden`.
DEVIATIONS_INSIDE_LIMIT = 2.5
SHARES_INSIDE_LIMIT = (0.08, 0.5)

# Each failure of the audit adds this share to that distance. `hidden`.
CAUTION_A_FAILURE = 0.3

# After each failure, so many runs may go on teaching the surrogates about far parts, while that
# distance is not enough. `verdicts`.
PILOTS_A_FAILURE = 8

# The audit may take a failure mode for a known one only if the estimated risk is this share of the
# mode's. With 0, a surrogate that had learned a small part of a mode passed it. `hidden`.
ACCOUNTED_SHARE = 0.75

# So many failures at one spread send the audit down the ladder, even if all are explained.
MOST_FAILURES = 8

# By judgement: a response with no useful surrogate is left to the audit if its runs lie so many of
# their deviations beyond the allowed risk's index from its limits.
CLEAR_OF_LIMITS = 2.0

# An assurance of 0.9 is the least that gives a 90% interval under the allowed risk.
ASSURANCE_FOR_A_BOUND = 0.9

# The surrogates explain a failing audit run if they give it this chance of failing, unless its
# leave-one-out error is so many times the response's spread. By judgement. An explained failure
# still starts the audit's row of passes again.
FORESEEN_CHANCE = 0.3
SURPRISING_ERROR = 3

# Confirming a risk by counting

# The count's variance allows for so many more runs of a typical weight on which the simulator and
# the model disagree. Without them it would be nil where none has. `confirm`.
UNSEEN_DISAGREEMENTS = 2

# The count and the model clash if they differ by so many deviations: by chance, once in 100.
CLASH_DEVIATIONS = 2.58
