"""Every constant of the response stage, with its reason.

Distances are in spans, as a root mean square over the inputs. Evidence is a difference of log
marginal likelihoods.
"""

# --- Pauses
FIRST_PAUSE = 8  # readings; the model's first steps come just before, and are its largest
PAUSE_SPACING = 1.6  # each pause comes this many times later, since the gap falls about as fast
CYCLES_APART, HOLDS_APART = 500, 25  # at most, whichever is longer, so that a change is noticed
PAUSE_SHARE = 0.08  # of the readings so far: a pause's length, since early ones cost most,
LONGEST_PAUSE = 4  # up to so many cycles, since a moving optimum does not wait
EXTENSION = 3  # readings added to a pause in which the reading moved, to tell that from noise
MOVED = 3.0  # times the noise: a movement in a pause that is worth a fit,
CERTAIN = 8.0  # and one that needs no fit to be believed
TRIVIAL = 0.03  # of a step's effect: a movement that misleads nobody
PROMPT = 0.3  # of that effect: a movement below this speaks for a plant that answers at once
UNPROVEN = 18  # readings without such a sign, after which a long dead time is suspected

# --- Reviews of the search's own readings
SHORT_RECORD = 24  # rows; in fewer, a fit says less than a pause does
ECHO = 3.0  # standard deviations of a correlation that suggest a dead time
INFORMATIVE = 15.0  # those of the static map, below which readings cannot tell lags apart
LOOSE = 0.1  # of each error that stays in the baseline: such a fit shows no backlash
FREE_REVIEWS, MOST_EXCUSED = 6, 3  # after so many, up to so many are left out, to save time

# --- When to test
TRAVEL, HELD_TRAVEL = 0.06, 0.1  # a new operating point; under holds the estimate scatters more
TRAVEL_TIME = 200  # cycles; what takes longer is drift, and is left to the reviews
APPROACH = 12  # an approach takes readings in proportion to the inputs and so many more:
SHORTEST_APPROACH, LONGEST_APPROACH = 2, 9  # between these multiples
AT_REST = 0.007  # moved in 24 readings; a later test would take a moving optimum for lag
TESTS_APART, FARTHEST_APART = 300, 5000  # cycles, at first and at last, as a test stalls tracking

# --- The step test
STAY = 12  # cycles at each setpoint: enough to show the noise, and the start of a slow response
STEP_EFFECT = 4.0  # times the noise: a step that could show a lag, and costs little
STEP_MOVED = 3.5  # standard deviations; noise alone seldom reaches it in two steps
LEAST_STEP = 0.01  # on a plant with no noise
FIRST_STEP = 8.0  # times the model's dither, at most, in case its curvature is too low
ROUNDS = 4  # steps after which a test gives up
OUTAGE = 3  # skips in a row that suggest a setpoint at which the plant does not work

# --- The record
ROWS = 256  # a fit's time grows with them
WATCHED_ROWS = 128  # kept while the plant answers at once
FINEST_SETTLING = 32  # rows; a slower response is recorded in rows of twice as many cycles,
LONGEST_ROW = 256  # up to so many, so that every experiment ends
DIRECTIONS = 10  # inputs that are modelled one by one; a fit's time grows with their fourth power
GROUPS = 4  # into which more inputs than that are gathered
CHANNELS = 4  # readings that are modelled: the cost, and the first outputs with limits

# --- The fit
DISTANCE = 0.2  # over which slope and curvature are expected to matter alike
CUBIC = 0.2  # of the quadratic terms over that distance, as a first guess
SLOW = 4.0  # times the fitted lag: a further lag that a short record could hide,
SLOW_DOUBT = 0.1  # and the least share of the gain that it is allowed
COUPLED = 3  # inputs, up to which each transient may vary with all of them
SEPARATE = 6  # and up to which a search among their dead times alone is cheap enough to add
WIDEST_PLAY = 0.05  # a wider backlash would swallow every probe, and so fit anything
STRONGEST_WARP = 50.0  # a stronger logarithm would all but leave the worst readings out
QUIETEST = 1e-4  # of the readings' spread: the least noise, since no model is exact
OUTLIER = 5.0  # standard deviations
COMPLEXITY = 2.5  # evidence that each further parameter must bring, as each has a dozen values
DECISIVE = 6.0  # evidence that another response must bring. As no fit is exact, it grows by
SHOWN_PER_ROW, REFUTED_PER_ROW = 0.05, 0.25  # so much a row: in an experiment, and in a review
SIGNIFICANT, CLEAR = 3.0, 6.0  # standard deviations of an effect that is followed, and relied on

# --- The experiment
DITHER = 0.04  # at first; it costs about a twentieth of a typical start's gap
LEAST_DITHER, WIDEST_DITHER = 0.015, 0.07  # the model's own first and widest
DRAWS = 6  # of a probe, to find one that keeps the outputs within their limits
DWELL = 0.3  # of the settling time: how long a probe lasts at first, on average,
DWELL_GROWTH = 0.04  # and how that grows in each settling time, to lean less on the fit
LONGEST_SILENT_PROBE = 50  # cycles, while nothing answers, so that a signal's return is seen soon
TRUST = 0.12  # how far the estimate may be ahead of where the plant has got to
STRONG = 8.0  # times the noise: with probes this telling, an unclear fit calls for smaller ones
REAL_GAIN = 0.15  # of the range of the readings at its start: a gain that is worth keeping,
GIVEN_UP = 0.5  # and the share of it that may be lost before it goes back
LEAST_SCALE = 0.25  # to which going back lowers its steps, since a jump of the plant looks alike
ARRIVED = 0.02  # the step and the doubt at which an approach ends
CALM = 3  # such steps in a row, as one may be luck
SEEN = 3.0  # settling times that the record must span
SILENCE, PATIENCE = 600, 30  # cycles and probes with no answer, after which it gives up
SEARCH_SPACING = 0.35  # of the record: the rows that it gains between searches

# --- Holds
SETTLED = 0.1  # of a step: what is left of it after the response time
STEP = 10.0  # a usual step's effect, over the noise that is left after averaging a response time
BIAS = 0.02  # of the noise: the cost that what is left of a transient may add at the optimum
STRETCH = 1.3  # the factor by which the fitted time scale may be wrong,
SHAPE_ERROR = 0.1  # and the share by which its shape may
EFFICIENCY = 0.35  # of a plain mean's precision, which a hold must reach
SHORTEST_HOLD, LONGEST_HOLD = 0.7, 3.0  # response times; beyond them the fit is not trusted
DRIFTING = (
    6.0  # times a hold's noise: a change between two holds at rest that calls for brief ones,
)
BRIEF, BRIEF_HOLD, BRIEF_EFFICIENCY = (
    0.3,
    0.5,
    0.25,
)  # their share of STEP, least length and EFFICIENCY
LONG_HOLD = 25  # cycles; with longer holds, a run has few readings for the model
ASIDE = 0.04  # from the optimum, where the model starts afresh; it soon makes that up
CLOCK = 0.5  # a hold counts as this power of its cycles: slow plants drift slowly, but do drift
RAMP = 0.5  # of a hold: the cycles in which `max_step` may be used to get there
