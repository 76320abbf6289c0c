"""Every constant of the response stage, with its reason.

Distances are in spans. Evidence is a difference of log marginal likelihoods.
"""

# Pauses
FIRST_PAUSE = 8  # readings; the model's first step comes just before, and is the largest so far
PAUSE_SPACING = 1.6  # each pause comes this many times later, since the gap falls about as fast
CYCLES_APART, HOLDS_APART = 500, 25  # at most, whichever is longer, so that a change is noticed
PAUSE_SHARE = 0.08  # of the readings so far: a pause's length, so that long lags show in time
LONGEST_PAUSE = 4  # cycles
EXTENSION = 3  # readings added to a pause in which the reading moved, to tell that from noise
MOVED = 3.0  # times the noise: a movement in a pause that is worth a fit,
CERTAIN = 8.0  # and one that needs no fit to be believed
TRIVIAL = 0.03  # of the usual change between readings: a movement that misleads nobody
PROMPT = 0.3  # of that change: a movement below this shows a plant that answers at once
UNPROVEN = 18  # readings without such proof, after which a long dead time is suspected

# The record
ROWS = 256  # a fit's time grows with them
WATCHED_ROWS = 128  # kept while the plant answers at once
DIRECTIONS = 10  # inputs that are modelled one by one; a fit's time grows with their fourth power
GROUPS = 4  # into which more inputs than that are gathered
CHANNELS = 4  # readings that are modelled: the cost, and the first outputs with limits
FINEST_SETTLING = 32  # rows; a slower response is recorded in rows of twice as many cycles

# The fit
DISTANCE = 0.2  # over which slope and curvature are expected to matter alike
CUBIC = 0.2  # of the quadratic terms over that distance, as a first guess
SLOW = 4.0  # times the fitted lag: a further lag that a short record could hide,
SLOW_DOUBT = 0.1  # and the least share of the gain that it is allowed
QUIETEST = 1e-4  # of the readings' spread: the least noise, since no model is exact
OUTLIER = 5.0  # standard deviations
COMPLEXITY = 2.5  # evidence that each further parameter of a response must bring
CONVINCING = 6.0
DECISIVE = 6.0  # evidence for another response at which the present one is given up

# The experiment
DITHER = 0.04  # at first; it costs about a twentieth of a typical start's gap
LEAST_DITHER = 0.015
WIDEST_DITHER = 0.07
DWELL = 0.3  # of the settling time: how long a probe lasts, on average
TRUST = 0.12  # per input: how far the estimate may be ahead of where the plant has got to
SIGNIFICANT = 3.0  # standard deviations of a slope at which it is followed
ARRIVED = 0.02  # per input: the step and the doubt at which the approach ends
SEEN = 3.0  # settling times that the record must span
PATIENCE = 30.0  # settling times after which it ends anyway
SILENCE = 600  # cycles without a sign of any response, after which it ends too
SEARCH_SPACING = 0.35  # of the record: the rows that it gains between searches

CLOCK = 0.5
ECHO = 3.0
REFUTED_PER_ROW = 0.25
SHOWN_PER_ROW = 0.05
CLEAR = 6.0
SHORT_RECORD = 24
WIDEST_PLAY = 0.05
LONGEST_ROW = 256
FREE_REVIEWS = 6
MOST_EXCUSED = 3
HELD_TRAVEL = 1.6
SHORTEST_HOLD = 0.7
INFORMATIVE = 15.0
STAY = 12
OUTAGE = 3
DRAWS = 6
FIRST_STEP = 8.0
APPROACH = 12
APPROACH_SHARES = (2, 9)
LEAST_STEP = 0.01
STEP_EFFECT = 4.0
STEP_MOVED = 3.5
TESTS_APART = 300
AT_REST = 0.007
LONGEST_PROBE = 50
ROUNDS = 4
LONG_HOLD = 25
COUPLED = 3
DWELL_GROWTH = 0.04
FARTHEST_APART = 5000
TRAVEL = 0.06
TRAVEL_TIME = 200

# Holds
SETTLED = 0.1  # of a step: what is left of it after the response time
STEP = 10.0  # a usual step's effect, over the noise that is left after averaging a response time
BIAS = 0.02  # of the noise: the cost that what is left of a transient may add at the optimum
STRETCH = 1.3  # the factor by which the fitted time scale may be wrong,
SHAPE_ERROR = 0.1  # and the share by which its shape may
EFFICIENCY = 0.35  # of a plain mean's precision, which a hold must reach
LONGEST_HOLD = 3.0  # response times
RAMP = 0.5  # of a hold: the cycles in which `max_step` may be used to get there
