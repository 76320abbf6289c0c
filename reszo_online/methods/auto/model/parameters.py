"""Every parameter of the model stage, with its reason. Lengths are in spans."""

# --- The fast start, for few inputs
START_UP_TO = 20  # inputs; beyond this, the readings that can be refitted teach too little
START_READINGS = 35.0  # per input, and two inputs more; by then the filter does as well,
START_MOST_READINGS = 200  # and a refit's time grows with the cube of their number
START_BATCH_GROWTH = 60.0  # readings for each further probe between refits, to share that time
START_PATIENCE = 4.0  # readings per input, and two inputs more, in which a signal must show:
START_SIGNAL = 2.0  # so many degrees of freedom that the inputs explain
START_FINEST = 1e-5  # a dither below which one fit to all readings runs out of digits
START_FARTHEST = 3.0  # spans per input; with open bounds, the span was then a poor guess
START_MARGIN = 3.0  # deviations from an output's limit, at which the filter must take over
START_SURPRISE = 8.0  # deviations from its forecast at which a reading is checked,
START_GROSS = 0.2  # if that is also this share of the readings' range
START_OUTLIER = 6.0  # deviations from what the other readings predict, at which one is dropped
START_REPLAY, REPLAY_BATCH = 100, 6  # readings that the filter learns from, in all and at a time
START_TRUST, START_WIDEST_TRUST = 0.035, 0.05  # the trust radius, in spans per input,
START_TRUST_GROWTH, START_TRUST_DECAY = 2.4, 0.6  # and against the last step and the last radius
START_REGULARISATION = 0.4  # deviations added to a curvature: too small a one throws a step
START_CAUTION = 0.27  # deviations added to the forecast of each step that is compared
START_DITHER, START_WIDEST_DITHER = 0.03, 0.035  # wide, as a first probe must clear the noise
START_DITHER_GAIN = 0.72  # the dither over the doubt about the optimum's place
START_DITHER_GROWTH = 1.35  # per refit, so that one odd fit does not throw it

# --- The fast start's Gaussian process
# First guesses at each term's variance, over the slope's. The bowl has its floor about 0.2 away.
GP_QUADRATIC, GP_ROUND, GP_DIAGONAL = 24.0, 18.0, 2.5
GP_MATERN, GP_LENGTH = 1.4, 0.29  # what a quadratic misses, and over what length per input
GP_TREND, GP_WALK = 1e-7, 1e-9  # a drift is slight until the readings show it
GP_NOISE = 1e-5
GP_PROPORTIONAL = 1.3e-3  # an error that grows with the cost, so that poor places count for less
GP_BOWL = 2.0  # deviations by which the curvature is expected to be positive
# How many readings each guess is worth, in the order of the terms. A scale needs few to be learnt.
GP_WEIGHTS = (4.0, 0.14, 0.14, 0.14, 0.22, 0.006, 0.006, 0.001, 0.03)
GP_METRIC_POWER, GP_METRIC_RATE = 0.43, 0.26  # of the Hessian; more would feed on its own errors
WARP_PENALTY = 4.0  # deviance per unit of strength, so that a plain cost stays as it is
WARP_MOST = 25.0  # a ratio of slopes of 10¹¹, which leaves a float a few digits
WARP_STRONG = 4.0  # a strength that the filter, which has no warp, could not follow after a jump

# --- Block descent, the start for many inputs
BLOCKS = 5  # in a sweep of d directions; more would spend the readings on line searches
BLOCK_LAGS = (2, 5, 10)  # blocks back along the path, to where each further line search points
BLOCK_RELAXATION = 1.1  # of the best step: overshooting speeds up the sweeps
BLOCK_CHECK = 6  # probes after which the noise is first checked, so that little is wasted
BLOCK_SIGNAL = 10.0  # times the noise that a probe's effect must be
BLOCK_DITHER = 0.3  # of a step along one direction, so that the curvature hardly shows in a probe
BLOCK_SHRINKAGE = 10.0  # of the dither in one block, at most, so that the noise shows in time
BLOCK_FINEST = 1e-7  # a dither whose effect rounding would soon spoil
LINE_TRIALS = 5  # readings in one line search, at most
LINE_FIRST = 0.2  # of the path: the first trial along it
LINE_REACH = 3.0  # times the length covered so far: the farthest that a parabola is believed
LINE_TOLERANCE = 0.1  # of the gain so far: a further gain that is not worth a reading

# --- The initial design
DESIGN_DIRECTIONS = 3  # directions in a round; enough for the size of the slope
DESIGN_READINGS = 4  # readings; skipped cycles may leave a round with fewer
LEAST_NOISE = 1e-5  # of the probes' effect: the noise to assume of readings that repeat exactly
# A reading this many times farther out than any other is taken for an outlier.
DESIGN_OUTLIER = 12.0
# The probes must move the reading by this many times its noise, or they are widened.
DESIGN_SIGNAL = 2.0

# --- Batches
FULL_UP_TO = 20  # inputs; a full Hessian takes d²/2 readings to learn, and d⁴ time a cycle
DIAGONAL_UP_TO = 50
BATCH_GROWTH = 15.0  # readings, since the start or a jump, for each one that a batch grows by
BATCH_SURPRISE = 4.0  # standard deviations from its forecast at which a reading ends the batch
OUTAGE = 3  # skips in a row after which the estimate goes back to where readings came
DITHER_SMOOTHING = 0.3  # per batch, of the dither that is reported
SMALLEST_BATCH = 4  # readings between steps, once under way: fewer cost more time and gain nothing
LARGEST_BATCH = 10  # and more would answer a drift late

# --- The regression
# The prior is a round bowl. Its spreads are shares of the bowl's curvature.
PRIOR_DISTANCE = 0.2  # spans from start to optimum, for each input; this gives the curvature
PRIOR_SHARED = 1.0  # the spread of all inputs' curvature together,
PRIOR_DIAGONAL = 0.6  # of each one's,
PRIOR_COUPLING = 0.6  # and of an input's coupling to all others
FIRST_CUBIC = 0.15  # a first guess at what a full Hessian misses, over PRIOR_DISTANCE
FIRST_QUADRATIC = 0.5  # and at what a partial one does
# First guesses at the drifts, in units of the noise, and floors from which they can still recover.
FIRST_LEVEL, FIRST_RATE, FIRST_SLOPE, FIRST_VELOCITY = 1e-3, 1e-5, 3e-5, 3e-9
LEAST_LEVEL, LEAST_RATE, LEAST_SLOPE, LEAST_VELOCITY = 1e-5, 1e-11, 1e-7, 1e-13
LEAST_PRIOR, LEAST_MISFIT = 1e-2, 1e-12  # shares of the first guesses
DRIFT_PERSISTENCE = 500.0  # cycles for which a drift is expected to keep its direction
HESSIAN_DRIFT = 1e-7  # the Hessian's relative variance per cycle, so that it is never quite certain
# What a move does to the gradient and the Hessian through the missing terms, beside the value.
CUBIC_SLOPE, CUBIC_CURVATURE = 3.0, 6.0
QUADRATIC_SLOPE, QUADRATIC_CURVATURE = 4.0, 25.0
JUMP_SLOPE = 2.0  # a bowl whose cost jumps by c has moved to a slope of √(2 c h)
JUMP_GAIN = 0.3  # the share by which a jump may change the whole Hessian
TESTED_GAIN = 0.5  # the share by which it is doubted when a far probe tests it
FREQUENT_JUMPS = 150  # readings; closer jumps are likely a drift that is allowed too little,
RATE_ESCALATION = 30.0  # so its variance is raised by this

# --- Outliers
OUTLIER = 3.5  # standard deviations; a reading past this counts for less the farther it is

# --- Learning the variances
EVIDENCE_MEMORY = 1000.0  # readings; evidence fades, since a plant's noise and drift change too
EVIDENCE_RECENT = 40.0  # readings over which a one-sided score shows that they have changed,
EVIDENCE_BIASED = 2.0  # when it is this many standard deviations from zero,
EVIDENCE_KEPT = 0.5  # and then this share of the evidence is kept at each batch
VARIANCE_DAMPING = 1.0  # damps a step for which there is little evidence yet
PRIOR_DAMPING = 3.0  # more, as few readings bear on it
DRIFT_DAMPING = 0.05  # less, as a first guess at a drift may be out by many orders
MISFIT_COUPLING = 1.0  # MISFIT and BEND have one cause, so they tend to move together
VARIANCE_STEP = 1.0  # of a logarithm in one batch; the likelihood is far from quadratic

# --- The change detector
CUSUM_SLACK = 0.5  # standard deviations that a reading may be off for free
CUSUM_CLIP = 4.0  # that one reading can add, so that outliers alone are no jump
CUSUM_THRESHOLD = 11.9  # three gross readings in a row, or many slight ones

# --- The step
# Standard deviations added to a curvature: too small a one would throw the step.
STEP_REGULARISATION = 0.6
# The trust radius, in spans per input.
FIRST_TRUST = 0.04  # a gentle start
WIDEST_TRUST = 0.07  # within bounds; without them the optimum may be any distance away
TRUST_GROWTH = 1.5  # after a step that the radius cut short and that gained what was predicted
GOOD_STEP, BAD_STEP = 0.4, 0.8  # shares of the predicted gain that a step may miss, and may not
LEAST_TRUST = 1.5  # dither radii: the surrogate has been measured that far out
RETREAT_TRUST = 0.3  # of the last step, after one that led to a cliff or to no readings

# --- The dither
# Sizes are root mean squares, in spans per input.
FIRST_DITHER = 0.015  # gentle, since nothing is known of the plant
WIDEST_DITHER = 0.07  # while the readings differ,
PLATEAU_DITHER = 0.25  # and while they do not
JUMP_DITHER = 0.5  # of the first size, at least, after a jump
FINEST_DITHER = 1e-9  # the cost of a smaller one is lost in the rounding of any float
DITHER_COST = 0.5  # the dither's cost over the doubt's
# Standard deviations added to a curvature, lest a flat axis take all the dither.
DITHER_REGULARISATION = 0.3
# An input is left at its bound once its slope is this many deviations from zero.
BOUND_CERTAINTY = 2.0
DITHER_BIAS = 1.0  # misfit, over noise, past which a wider dither would only mislead
DITHER_PATH = 0.2  # of the last step, at least: the paper's radius, which follows progress
ROUND_DITHER_PATH = 0.15  # less with many inputs, whose curvature is not modelled
WALK_SIGNAL = 2.0  # times the noise: a probe's effect that is worth no longer walk under max_step
DITHER_GROWTH, DITHER_SHRINKAGE = 1.15, 0.75  # per reading, so that one odd batch does not throw it
# With one length for all probes, curvature could not be told from the value.
LONG_SHARE = 0.15
LONG_PROBE = 2.9  # times the others

# --- Probes under max_step
# How many max_steps out a probe lies. Readings on the walk to a farther one teach little.
SHORT_WALK = 0.5  # so that each probe is one move from the last,
LONGEST_WALK = 4.0  # and at most this, where the noise calls for more
WALK_SPEED = 0.999  # of max_step, so that rounding does not cut a planned move short

# --- The Hessian of many inputs
ROUND_BATCH = 3  # readings between steps, so that no cycle takes much longer than the mean
RELAXATION = 1.8  # Newton steps a sweep; overshooting speeds it up, as in over-relaxation

# --- Limits on outputs
MULTIPLIER_DAMPING = 0.1  # keeps a multiplier finite when no free input can move its output
MULTIPLIER_SWEEPS = 20  # of coordinate ascent on the multipliers, when there are several
# A limit that cannot be met ends as the only thing that counts, even if the cost's unit is minute.
LARGEST_MULTIPLIER = 1e15
# The share of a probe's reach across a limit that is kept, so that this slope is still measured.
PROBE_ACROSS_LIMIT = 0.15

# --- Plateaus
# Readings per input, and two inputs more, that a search goes on without a new low.
PLATEAU_SEARCH = 6.0
PLATEAU_BACK_OFF = 4.0  # each rest is this many times as long as the last,
PLATEAU_LONGEST_REST = 200.0  # up to this many searches, as a plateau can hide a moved optimum
PLATEAU_TIES = 0.3  # of readings, at which a search holds the dither
QUANTUM_GROWTH = 1.05  # lets the step's estimate rise, as steps differ from place to place

# --- The cliff guard
# Standard deviations above the forecast, which a poor fit alone seldom reaches.
CLIFF_SURPRISE = 6.0
CLIFF_WINDOW = 6  # readings within which a second such one is no coincidence
CLIFF_CEILING = 0.5  # of the dither's radius: the ceiling on it and on steps, once a cliff is found
CLIFF_LEAST = 0.003  # of that ceiling, since a jump of the slope alone looks like a cliff too
CLIFF_EASING = 1.005  # per reading, by which the ceiling lifts, since the cliff may move

# --- The model checks
NOISE_CHECK_READINGS = 3  # at rest; the closest two of three are not fooled by an outlier
NOISE_CHECK_TRIES = 4  # to get them, since a skipped cycle spoils a check
NOISE_CHECK_TRIGGER = 30.0  # the growth of the misfit's variance that calls for a check
NOISE_CHECK_EXCESS = 4.0  # times the noise's variance, which a check must find to overrule it
GAIN_CHECK_RISE = 4.0  # standard deviations of noise by which the far probe should raise the cost
GAIN_CHECK_INTERVAL = 2000  # readings between far probes, so that they cost nothing to speak of,
GAIN_CHECK_AFTER_JUMP = 100  # and from a jump, by when the dither has narrowed again
GAIN_CHECK_FIRST = 15  # and from the start, which may have passed noise off as a steep bowl
# A noise variance that has fallen by this suggests that the gain fell too.
GAIN_CHECK_NOISE_FALL = 30.0
GAIN_CHECK_PASS = 0.5  # of its rise must show, or another follows at once,
GAIN_CHECK_MISSES = 3  # up to this many

# --- The phase
# These count readings per input, and two inputs more.
PHASE_SETTLING = 5.0  # that a start or a jump takes at least
SIGNAL_PATIENCE = 10.0  # with no sign of a signal, before it says so
SIGNAL_THRESHOLD = 3.5  # standard deviations, which noise alone seldom reaches
# Bounds the log of the odds on a curvature, so that old evidence can be overturned.
LARGEST_LOG_ODDS = 6.0
SIGNAL_DITHER = 0.12  # of the widest dither; with no signal it would have widened past this
CONVERGING_GAIN = 0.5  # the gain that a step expects, over what the doubt about the slopes costs
PHASE_SMOOTHING = 0.25  # per batch, so that the word does not flicker

# --- The error bars. The calibration benchmark set these.
# Deviations taken off a curvature; times √d, as eigenvalues spread, if all are held.
BAR_DOUBT = 0.85
BAR_FLATTEST = 0.05  # deviations: what is left of a curvature that may be none
BAR_WIDTH, BAR_POWER = (
    0.65,
    0.2,
)  # of d, up to 1: with few inputs, the allowance for drift is too much
BAR_ROUGH = 1.4  # wider for the fast start and for many inputs, whose covariances are too hopeful
BAR_LONGEST = 0.29  # the deviation of a place that could be anywhere in the span
