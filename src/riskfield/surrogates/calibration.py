"""The constants that set how sure the surrogates are, each with the benchmark that chose it.

No theory gives these. After a change to one, run its benchmark, and then `signoff`.
"""

# `coverage`: no response is quite a stationary Gaussian process, and with its scales as fitted the
# 90% intervals held too seldom. They are multiplied by the first of these among the responses of
# the runs, and by the second beyond them, which is where a limit usually lies.
INFLATION_AMONG_RUNS, INFLATION_BEYOND_RUNS = 1.2, 2.0

# `signoff`: the same for a classifier, everywhere.
CLASSIFIER_INFLATION = 1.3

# `signoff`: where a simulator repeats itself, what was fitted as noise is detail finer than the
# runs resolve. Between these shares of the response's spread, it passes from scatter to doubt.
NOISE_OR_DETAIL = (0.3, 0.55)

# The same where the user calls the noise numerical. No solver's error is most of a response.
NUMERICAL_OR_DETAIL = (0.55, 0.8)

# Chosen by judgement: runs near one another share a mesh, and so its error. This share of the
# numerical noise's variance never averages out, as if the runs near a limit had 16 meshes.
SHARED_ERROR = 1 / 16

# `loop` and `wide`: the copula that joins the parts' failures, for every kind of surrogate. Few
# degrees of freedom leave the size of all the errors in doubt. A model is also wrong in ways that
# it cannot know, and those errors go one way along a limit: they get this share of the variance.
COPULA_DF, COMMON_ERROR = 3, 0.15

# `wide`: this share of the slopes' posterior variance is added to the residual. The horseshoe
# shrinks many small slopes too far, and without it risks are 5% low.
UNSEEN_SLOPES = 0.25

# `wide`: with more than this share of the variance unexplained, the shape of the tail is a guess.
MOST_UNEXPLAINED = 0.3

# Chosen by judgement: the prior deviation of a second-order term that a sweep cannot show, in units
# of the response's spread. At 3σ it makes the interval reach a factor of 8 each way.
UNSEEN_CURVATURE = 0.08

# `helpers`: a true model departs from its helper by at least this share of its spread, both in its
# slopes and from place to place. So each region that adds to the risk needs a true run.
LEAST_DEPARTURE = 0.02

# `arrays`: an envelope has one kernel, with no average over others, so its scales are multiplied by
# the first of these. The second is its least error, divided by the response's spread.
ENVELOPE_INFLATION, LEAST_ENVELOPE_ERROR = 1.5, 0.003
