"""Every parameter of the supervisor, with its reason. Lengths are in spans, and times in cycles."""

# --- Reviews of the search's own readings
WINDOW = 10  # between reviews, at least; enough for a median
RESPONSES = 2  # response times in a window, at least, so that its later half has settled
MARGIN = 2.5  # deviations of a reading by which two medians must differ to count,
NEGLIGIBLE = 0.1  # and this share of what a probe costs, or a quiet plant would never be steady
SUDDEN = 3.0  # times the usual change of level between reviews: a drift stays below it
WIDENED = 2.5  # the factor by which the dither grows when the model has lost the signal
DRIFTING_TEST = 80  # reviews between tests of the signal while the level drifts,
ROUTINE_TEST = 200  # and while it stays as it was; a test costs as much as about 3 windows' dither
BACK_OFF = 3  # the factor by which each test of a lasting doubt waits longer than the last
HELD_SUDDEN = 0.5  # of the gain so far: a sudden change on a plant that lags; transients are less
HELD_WIDENED = 0.04  # a dither that counts as widened there, as the model has few readings
HELD_REVIEWS = 4  # windows to a full review there, which is about three of the model's readings
QUIET = 25  # reviews with nothing to gain, after which they are spaced out to save time:
QUIET_WINDOWS = 5  # one in so many windows, unless the readings change
CALM = 5  # reviews in a row with nothing to gain, after which it has converged
IDLE = 0.25  # of the radius: an estimate that stays within it for twice as long may sleep too
IDENTIFICATION = 400  # cycles from the start in which an unknown response is waited for

# --- The trust region
RISE = 3.0  # deviations of noise that a move of one input to the region's edge should cost,
PROBE_RISE = 2.0  # and a probe this many times more, so that a few readings show it
STRONG = 12.0  # deviations by which the readings must fall to show a signal that is strong
LEAST_PROBE = 1e-3  # on a plant with no noise
WIDEST_PROBE = 0.07  # as wide as the model's widest dither
WIDEST_RADIUS = 0.15  # on a plant so noisy that nothing nearer shows
WIDENING = 1.03  # of the radius in a steady review, at most
DITHERS = 2.0  # in the radius, at least; the estimate's own scatter is about one
LEAST_RADIUS = 0.02  # or a quiet plant would be checked at every step
HELD_RADIUS = 0.06  # on a plant that lags, where a check costs as much as several steps
GROWTH = 3.0  # of the radius after a move that a comparison has favoured,
DECAY = 0.8  # and what is left of that growth after each review
CREEP = 0.1  # that the best place may move while the level stays the same, between comparisons
FIRST_RADIUS = 0.3  # while the readings fall from the start; the model's own steps are shorter
APPROACH_RADIUS = 0.15  # in a later approach, when there is a good place to lose
LATEST_OPENING = 300  # a lag of 100 cycles may take this long to set off its identification
APPROACH_PATH = 1.0  # that a fall can vouch for, as a falling baseline would vouch for ever
PATIENCE = 2  # reviews without a fall that end an approach, and one more for every three inputs

# --- Going back, when the readings are worse than they were at the fallback
CONFIRMED = 10  # reviews of reading no worse, after which the best place becomes the fallback
SUSPECTED = 4  # reviews of reading worse before a test; a jump is mostly mended by then
RETREAT = 0.04  # the step towards the fallback that is tried first, since it costs little
LONGEST_VISIT = 16  # windows

# --- Comparisons of two places
CLEAR = 3.5  # standard errors at which a difference counts; noise alone seldom reaches it
STRICT = 5.0  # the same for a signal in doubt, where one false pass lets the search wander
HINT = 1.0  # standard errors at which a difference is worth more visits
ROUNDS = 3  # before a comparison is given up; each has three times the readings
# A mean of 1, 3 or 7 contrasts is in doubt by this many times their scatter, so that a step of
# the plant or an outlier cannot pass for a difference.
SCATTER = {1: 1.2, 3: 0.8, 7: 0.5}
STILL = 0.3  # of a comparison's difference: a plant that drifted less during it counts as still
LATE = 0.5  # of a difference: if more comes after a visit's first reading, the plant lags
OUTAGE = 6  # skips in a row that end a comparison, as the plant may not work where it has gone

# --- Rests, with no signal and asleep
REST = 8  # times a test's length between tests, so that a live plant loses little by them
THOROUGH = 16  # of these tests, one is wide and long, in case the signal has come back weaker
SLACK = 0.6  # deviations that a resting reading may be off for free (a CUSUM test),
ALARM = 12.0  # and their sum that is a change,
CLIP = 4.5  # of which one reading adds this at most, so that two outliers are no change
LEARNING = 300  # readings that refine the resting level; after them a slow drift is a change

# --- Screening for inputs with no effect
SCREEN_AFTER = 12  # steady reviews before the first test; each later one waits twice as long
WEAK = 0.3  # of the largest curvature: an input with less is suspected, as the prior holds it up
SCREEN = 0.1  # the move that tests it, either way
DETECTABLE = 0.1  # of the strongest input's effect: the test must be able to see this much
LONGEST_SCREEN = 27  # readings in a visit; on a noisier plant no input is named
