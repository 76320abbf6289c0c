"""The parameters of the Gauss-Newton stage. Lengths are in spans of the inputs."""

# The window of readings.
SPARE_READINGS = 50  # beyond two per input, to average the noise and to learn curvature
CURVATURE_READINGS = 60  # at most so many more, one for each entry of a Hessian
NEWEST_KEPT = 12  # never dropped, since they show the noise and the drift

# The regression.
GROUPS = 3  # of outputs, each with variances of its own
SPLIT = 3.0  # standard deviations by which an output must differ to found a group
FIRST_CURVATURE = 1.0  # the curvature's variance over the slope's, until the readings tell
CURVATURE_PRIOR = 0.5  # readings' worth of weight for that guess
LEAST_SHARE = 0.02  # degrees of freedom that a variance keeps, so that it can grow again
TREND_CYCLES = 100.0  # how long a drift keeps its rate
JITTER = 1e-12  # added to each variance, relatively, so that the covariance stays positive

# Outliers and jumps.
OUTLIER = 5.0  # standard deviations from the forecast, or from the other readings
MISJUDGED = 1.0  # of the change that a move should make: an error that curvature can explain

# The step. The radii are root mean squares over the inputs.
FIRST_TRUST = 0.05
WIDEST_TRUST = 0.1  # within bounds; without them the targets may be any distance away
TRUST_GROWTH = 1.5  # after a step that the radius cut short and that kept its promise
KEPT, BROKEN = 0.6, 0.2  # shares of the promised gain
CAUTION = 0.3  # standard deviations added to the curvature that is not yet known
DOUBT = 1.0  # weight of the Jacobian's covariance in the step
OVERSHOOT = 0.004  # how far a step may pass an output's limit; with none it could not follow one
ANYWHERE = 0.15  # a doubt about the optimum's place, along some direction, beyond which
SIGNIFICANT = 3.0  # the slope must be so many standard deviations to be followed
SILENCE = 15  # readings, beyond two per input, with no such slope: there is no signal

# The dither.
FIRST_PROBE = 0.015  # gentle, since nothing is known of the plant
WIDEST_PROBE = 0.07  # while the readings differ,
FLAT_PROBE = 0.25  # and while they do not
AUDIBLE = 5.0  # times the noise: the effect that a probe should have
DITHER_GAIN = 0.5  # the dither, over the doubt about the optimum's place
INPUTS_PER_PROBE = 24  # a batch grows with the inputs, to share the cost of a fit
OUTAGE = 3  # skips in a row after which the estimate goes back to where readings came

# The step test. A stay is the cycles spent at one setpoint.
SETTLED = 0.1  # of a step's effect: what may be left of it after the response time
COARSEST = 0.3  # of that effect: the most noise with which it can be judged
RARITY = 2.0  # noise passes its bound with a chance below e to the minus this
LOUD = 3.0  # times the least effect that can be judged; a fainter step is lengthened
BLOCKS = 12  # into which a longer stay is averaged
SHORTEST_STAY, FIRST_STAY, LONGEST_STAY = 3, 16, 4096  # the second is when it first steps back
STAY_GROWTH = 2
MOST_ROWS = 128  # readings kept of a stay
TEST_SPACING = 1.6  # each test comes after this many times as many holds,
MOST_HOLDS_APART = 50  # or this many more, as soon as the search takes a step that can be judged
LONGEST_CHECK = 24  # later tests stay up to this long on a prompt plant, to find a late input

# Holds.
WAITED_PER_AVERAGED = 5  # cycles of the response time for each further reading that is averaged
MOST_AVERAGED = 32
MISLED = 1.6  # a hold that lengthens by this factor shows that earlier readings were unsettled
