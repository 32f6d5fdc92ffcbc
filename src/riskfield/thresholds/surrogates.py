"""The constants that set the width of the surrogates' intervals, each with its evidence.

No theory gives these. A name in backticks is the benchmark on which the value was chosen. After a
change to one, run that benchmark and `signoff`, as well as the gate.
"""

# Multiplies a Gaussian process's scale where it predicts a value within the range of the runs.
# `coverage`: no response is quite a stationary process, and with the scales as fitted the 90%
# intervals held too seldom.
INFLATION_AMONG_RUNS = 1.2

# Multiplies that scale beyond the range of the runs, which is where a limit usually lies.
# `coverage`: on fresh fixed designs, widening there took the coverage from 91% to 95%.
INFLATION_BEYOND_RUNS = 2.0

# The range of the runs ends at the value of this rank, counted from the lowest and the highest.
# By judgement: the figure above measured the widening as a whole, and not this value.
INFLATION_EDGE_RANK = 3

# The distance beyond that range over which the inflation rises to its full size, in standard
# deviations of the runs' values. By judgement, as for the rank.
INFLATION_RAMP = 0.5

# Multiplies the scale of a classifier's latent process, everywhere. `signoff`.
CLASSIFIER_INFLATION = 1.3

# The degrees of freedom of a classifier's latent process. By judgement: its variance is given, so
# its tails are nearly normal.
CLASSIFIER_DF = 30

# The degrees of freedom of the predictions of an envelope and of a multi-fidelity model, which
# give only a location and a scale. By judgement.
STUDENT_DF = 8

# The degrees of freedom of the Student distribution that stands in for the few posterior draws of a
# sparse regression. By judgement.
REGRESSION_DF = 8

# The degrees of freedom of the Student distribution that extends a formula's posterior draws beyond
# the furthest of them. By judgement.
FORMULA_DF = 12

# When a sparse regression is a prior mean: the standard deviation of the errors that its few draws
# cannot show, divided by that of the draws. By judgement.
ERROR_BEYOND_DRAWS = 0.3

# Where a simulator repeats itself, what was fitted as noise is detail finer than the runs resolve.
# As the noise grows from the first of these shares of the response's spread to the second, it
# passes from scatter between parts to uncertainty of the model. `signoff`.
NOISE_OR_DETAIL = (0.3, 0.55)

# Takes the place of `NOISE_OR_DETAIL` where the user calls the noise numerical. By judgement: no
# solver's error is most of a response.
NUMERICAL_OR_DETAIL = (0.55, 0.8)

# The share of the numerical noise's variance that never averages out. By judgement: runs near one
# another share a mesh, and so its error, as if the runs near a limit had 16 meshes.
SHARED_ERROR = 1 / 16

# The degrees of freedom of the copula that joins the parts' failures, for every kind of surrogate.
# Few of them leave the size of all the errors uncertain. `hidden`: with a Gaussian copula, two more
# of 300 bad designs passed.
COPULA_DF = 3

# The share of that copula's variance that is common to all parts. A model is also wrong in ways
# that it cannot know, and those errors have one sign along a limit. `loop` and `wide`.
COMMON_ERROR = 0.15

# The share of the slopes' posterior variance that a sparse regression adds to its residual. `wide`:
# the horseshoe prior shrinks many small slopes too far, and without this risks are 5% low.
UNSEEN_SLOPES = 0.25

# With more than this share of the variance unexplained, a sparse regression is not trusted for a
# small risk, since the shape of the tail is then a guess. `wide`.
MOST_UNEXPLAINED = 0.3

# The prior standard deviation of a second-order term that a sweep cannot show, in units of the
# response's spread. By judgement: at 3σ it makes the interval reach a factor of 8 each way.
UNSEEN_CURVATURE = 0.08

# The least share of its spread by which a true model departs from its low-fidelity model, both in
# its slopes and from place to place. So each region that adds to the risk needs a true run.
# `helpers`.
LEAST_DEPARTURE = 0.02

# Multiplies an envelope's scale, since it has one kernel and no average over others. `arrays`.
ENVELOPE_INFLATION = 1.5

# An envelope's least error, divided by the response's spread. `arrays`.
LEAST_ENVELOPE_ERROR = 0.003
