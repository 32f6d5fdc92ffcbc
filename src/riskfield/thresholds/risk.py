"""The thresholds that choose a model, set an interval's width, or let a count overrule a model.

A response's *spread* is the standard deviation of its values in the runs.
"""

# --- Which family of surrogates is fitted ---

# Up to so many factors, only Gaussian processes are fitted. With more, a process needs many runs
# to start, so a regression comes first. By judgement.
MOST_FACTORS_WITHOUT_REGRESSION = 12

# Up to so many factors, Gaussian processes are the regression's rival, and are used for an
# optimisation. With more, they take too long to fit. By judgement.
MOST_FACTORS_FOR_PROCESSES = 50

# --- Screening: which responses get no surrogate. See `fitting.screening`. ---

# From so many responses, fitting them all is slow, and far ones are screened out. By judgement.
MANY_RESPONSES = 5

# Fewer runs show too little of a response's curvature to screen it. By judgement.
FEWEST_RUNS_TO_SCREEN = 16

# A response is far if its limits lie beyond so many deviations of its linear part, with that
# part's uncertainty. A normal tail of 8σ is under any risk that is reported.
FAR_SIGMAS = 8

# The bound must hold for every model whose log evidence is within so much of the best: odds of 20.
PLAUSIBLE_NATS = 3

# --- The contest between two models: see `fitting.select` ---
# A model's *misfit* is the deviation of its leave-one-out errors, divided by the spread.

# A model with no more misfit than this needs no rival. By judgement. An envelope enters anyway:
# without it, 3 of 5 studies of a seldom extreme element took 23 runs in place of 20 or 21.
GOOD_MISFIT = 0.03

# From this misfit on, a model gives way to any rival that is no worse. By judgement.
POOR_MISFIT = 0.15

# Below that, a rival wins with at most this share of the first model's misfit. By judgement.
COMPLEXITY_MARGIN = 0.6

# Gaussian processes enter against a regression from so many runs for each factor. By judgement.
RUNS_PER_FACTOR_FOR_PROCESSES = 1.5

# A fit to the true runs alone enters against a multi-fidelity one from so many runs. By judgement.
RUNS_TO_FIT_WITHOUT_PRIOR = 12

# A surrogate of a formula enters if two of its responses' errors are so correlated. By judgement.
CORRELATION_FOR_DIRECT_FIT = 0.5

# An envelope with more misfit than this is never used. By judgement.
WORST_ENVELOPE_MISFIT = 0.3

# --- What is modelled of a response ---

# Where a response jumps to fail, its other values get no surrogate if the limit is more than so
# many times their range away. By judgement.
RANGES_BEYOND_REACH = 10

# So many distinct values off a plateau allow a censored fit, however many factors there are. With
# few factors, three more than their number do. By judgement.
ENOUGH_RUNS_OFF_PLATEAU = 53

# No surrogate is fitted to an audit run beyond this radius, in σ. By judgement.
REMOTE_RADIUS = 10.5

# Among many factors, that radius grows to that of a part with this score in each. By judgement.
REMOTE_SCORE = 2.2

# The evidence, in nats, that failed runs gather in a region and do not fall at random, from which
# that region's risk is worked out. By judgement.
EVIDENCE_FOR_CRASH_REGION = 1.0

# --- Noise, and errors that responses share ---

# With fewer leave-one-out errors, noise is taken as the same at all settings, and responses' errors
# as independent. By judgement.
FEWEST_ERRORS_TO_ANALYSE = 8

# The prior deviation of each slope of the noise's log variance over the settings. By judgement.
NOISE_SLOPE_PRIOR_STD = 0.8

# The evidence, in nats, from which noise is taken to differ by setting. By judgement.
EVIDENCE_FOR_NOISE_BY_SETTING = 0.0

# A correlation of two responses' errors counts from so many standard errors. By judgement.
SIGNIFICANT_CORRELATION = 2.5

# The share of that correlation that a formula's draws keep, so that its responses' errors never
# wholly cancel. By judgement.
KEPT_ERROR_CORRELATION = 0.9

# --- The interval's width ---

# A Gaussian process with more noise than this share of the spread gets the beta mixture's wider
# interval, in place of joint draws. By judgement.
MOST_NOISE_FOR_JOINT_DRAWS = 0.05

# The relative width that each draw of a risk is smoothed to, divided by the deviation of the draws'
# logarithms. By judgement.
DRAW_SMOOTHING = 0.12

# So many runs off a sweep's pattern end the widening for terms that a sweep hides. By judgement.
RUNS_THAT_END_A_SWEEP = 3

# An empirical distribution has its shape to learn too, so measured parts beyond so many count half
# in the input uncertainty. By judgement.
FULLY_COUNTED_PARTS = 12

# The half-width of a margin's 90% interval that no number of runs removes where they share meshes,
# in deviations of the numerical noise. A search asks for no more precision. By judgement.
UNAVERAGED_MESH_NOISE = 1.0

# The most relative error in the risk that is put down to such noise. By judgement.
MOST_MESH_ERROR = 0.9

# A sample grows until its error is this share of the surrogates', and so adds 2% to the interval's
# width. By judgement.
SAMPLING_TO_MODEL_ERROR = 0.2

# A sample's error need not be under this share of the risk, however exact the surrogates are. For
# several limits and cases it is multiplied by the root of their number. By judgement.
LEAST_SAMPLING_ERROR = 0.005

# That product is at most this share of the wanted precision. It then takes a third of the width.
SAMPLING_TO_PRECISION = 0.2

# A sample's error must be under this share of the risk, however rough they are. By judgement.
MOST_SAMPLING_ERROR = 0.025

# The sampling error that is enough for the largest risk of one spec, as a share of that risk. It
# doubles for a risk that is 16 times smaller. By judgement.
SAMPLING_ERROR_OF_ONE_SPEC = 0.03

# An optimisation asks whether a design may be feasible, or better, with each response so many
# standard deviations to the good, on top of the surrogates' inflation. By judgement.
DESIGN_OPTIMISM = 1.3

# --- When a count of failing runs overrules the surrogates ---

# Fewer runs are never taken for a random sample. By judgement.
FEWEST_RUNS_TO_COUNT = 10

# How often each test of randomness may refuse a true random sample. By judgement.
RANDOMNESS_TEST_LEVEL = 0.002

# A count contradicts the surrogates if it has less than this chance, even at the nearer end of
# their interval. By judgement.
CONTRADICTING_COUNT_CHANCE = 0.005

# A narrower count that lies below the surrogates' mean may be luck. It replaces them only if their
# interval is at least so many times as wide. By judgement.
MODEL_TO_COUNT_WIDTH = 3
