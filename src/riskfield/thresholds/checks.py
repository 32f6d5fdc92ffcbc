"""When the checks of `results.checks` raise a warning that blocks a verdict.

"By judgement" means that no measurement is on record for that value.
"""

# Whether the runs cover the factors.

# `runs_cover_little` and `runs_outside_distribution` need the runs to span less than this share of
# a factor's distribution. By judgement.
LEAST_COVERED_SHARE = 0.6
# They also need random runs to span so little with less than this probability, which is shared
# among the factors. By judgement.
NARROW_RUNS_P_VALUE = 1e-3
# Runs that vary a factor this many times as much as production does get `runs_much_wider`, which
# blocks nothing, in place of those two. By judgement: a tighter tolerance would not explain it.
MUCH_WIDER_RATIO = 50
# `runs_cover_little` if the runs' least variance in any direction is under this share of that of
# as many random runs. By judgement.
COLLINEAR_VARIANCE_OF_RANDOM = 0.06
# The same warning if that variance is under this share of production's, which decides when the
# runs are few. By judgement.
COLLINEAR_VARIANCE_OF_PRODUCTION = 0.003
# A design point is extrapolated if it lies this many σ beyond every run. By judgement.
EXTRAPOLATED_SIGMAS = 1.5
# `extrapolated` if such design points hold more than this share of the risk. By judgement.
EXTRAPOLATED_RISK_SHARE = 0.3

# Whether the surrogates fit the runs, and the runs reach the limits.

# `validation_failed` needs the leave-one-out 90% intervals to hold less than this share of the
# runs. By judgement.
LEAST_VALIDATION_COVERAGE = 0.75
# It also needs true 90% intervals to miss so often with less than this probability. By judgement.
VALIDATION_P_VALUE = 0.01
# A leave-one-out error under this share of the runs' spread is no miss. By judgement: it moves no
# risk.
NEGLIGIBLE_VALIDATION_ERROR = 0.005
# `validation_failed` for a classifier if two or more runs had a leave-one-out probability under
# this for their outcome. By judgement.
SURPRISING_OUTCOME_PROBABILITY = 0.003
# `outlier` if a lone value lies outside its leave-one-out interval by more than this share of its
# gap to the other values. By judgement.
OUTLIER_GAP_SHARE = 0.5
# `trend_broken` needs a run with a leave-one-out tail probability under this, which is shared
# among the runs. The check as a whole was chosen on the problems of docs/trust.md; this value by
# judgement.
TREND_BREAK_P_VALUE = 1e-3
# It also needs that run to go this share of the way from its prediction to the limit. By judgement.
TREND_BREAK_SHARE_TO_LIMIT = 0.05
# It is not raised once this many runs lie beyond that limit. By judgement.
TREND_BREAK_RUNS_BEYOND_LIMIT = 3
# `all_runs_fail` needs the spec's mean risk to be above this. By judgement.
ALL_RUNS_FAIL_RISK = 0.5
# `sign_differs` needs some run's size to reach this share of the limit's. By judgement.
OTHER_SIGN_SIZE_SHARE = 0.5
# `no_run_near_limit` needs every run to be this many of the response's standard deviations inside
# the limits. By judgement: 30 random runs then vouch for a limit at about 3.5σ.
FAR_FROM_LIMIT_STDS = 1.5
# It also needs the spec to hold more than this share of the risk. By judgement.
FAR_LIMIT_RISK_SHARE = 0.1

# Crashes, rounded output and formulas.

# `crash_region` and `coarse_output` need the cautious reading of the runs to multiply the mean risk
# by more than this. By judgement.
CLEARLY_HIGHER_RISK_RATIO = 1.1
# They also need it to lift the mean above this quantile of the risk. By judgement.
CLEARLY_HIGHER_RISK_QUANTILE = 0.95
# `coarse_output` needs a last printed digit above this share of the runs' spread. By judgement:
# the surrogate averages finer rounding away.
COARSE_DIGIT_SHARE = 0.15
# Rounding is not checked on fewer runs than this, which may all be short numbers by chance. By
# judgement.
FEWEST_RUNS_FOR_ROUNDING = 5
# Whole numbers below this are taken for counts or codes, which are exact. By judgement.
LARGEST_EXACT_COUNT = 100
# `few_distinct_values` if a factor's measurements have at most this many distinct values, each
# seen twice on average. By judgement.
FEW_DISTINCT_VALUES = 12
# `formula_undefined` if the parts with no value exceed this share of the risk. By judgement.
UNDEFINED_FORMULA_RISK_SHARE = 1e-3

# Scatter that no factor explains.

# `hidden_condition`, `rough_response` and `scatter_not_normal` are looked for if the scatter is at
# least this share of the response's spread. By judgement.
LARGE_SCATTER_SHARE = 0.2
# Scatter above this share shows that a deck's random calls act, and so prevents `random_call`. By
# judgement.
VISIBLE_SCATTER_SHARE = 0.05
# `scatter_not_normal` if the Shapiro-Wilk test gives a p-value under this. By judgement.
SCATTER_NORMALITY_P_VALUE = 0.002
# `hidden_condition` if an analysis of variance by a table's column gives a p-value under this. By
# judgement.
HIDDEN_CONDITION_P_VALUE = 2e-4
# A column with more distinct values than this is not taken for a condition. By judgement.
MOST_HIDDEN_CONDITION_LEVELS = 50
