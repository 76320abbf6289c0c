"""The method's parameters. Lengths are in spans, as root mean squares over the inputs."""

from dataclasses import dataclass

from reszo_online.snapshot import Stateful


@dataclass(frozen=True)
class Settings(Stateful):
    # --- A switch for each mechanism. `reszo bench ablation` shows what each is worth.
    transients: bool = True  # terms that die away, as in an inverse response
    ringing: bool = True
    play: bool = True  # backlash
    blur: bool = True  # readings soon after a move may count for less
    colour: bool = True  # noise that is correlated in time
    whiteness: bool = True  # each filter fits that noise and the baseline to its own errors
    drift: bool = True  # and the optimum's drift to its own updates
    velocity: bool = True  # a drift of the optimum keeps its direction
    warp: bool = True  # a cost that spans decades is fitted by its logarithm
    reviews: bool = True  # new hypotheses replay the record
    delays: bool = True  # some of those take each input's dead time from the readings
    changes: bool = True  # a run of surprises is taken for a change of the plant
    dark: bool = True  # the hypothesis that the inputs have no effect
    second_dither: bool = True  # at a random time scale, so that a wrong response shows
    greedy: bool = True  # the first probes go where the doubt is, if the plant answers at once
    guard: bool = True
    descent: bool = True  # the opening for many quiet inputs

    # --- Sizes
    filters: int = 12  # that run side by side; fewer once a filter has over 100 states
    candidates: int = 20  # that a review tries
    full_hessian: int = 20  # inputs; it takes d²/2 readings to learn, and d⁴ time
    group: int = 64  # inputs in the model at a time; more take turns
    record: int = 1024  # cycles that are kept
    window: int = 240  # cycles that a review replays, at least
    block: int = 24  # cycles in one update of the filters, at most
    batch: int = 12  # cycles between two steps on a quick plant that has settled
    opening: int = 32  # readings for which every plan refits all of them

    # --- The prior
    response_time: float | None = None  # in cycles, if the user knows it
    distance: float = 0.2  # from the start to the optimum
    misfit: float = 3.0  # the Hessian's relative change over a span
    walk: float = -9.5  # the log of the optimum's random move in a cycle,
    acceleration: float = -14.5  # and of the random change in its velocity
    calming: float = 0.1  # by which both fall at each review,
    stillest: float = 2.0  # and in all, since a drift can begin at any time
    gain_drift: float = 0.01  # the relative change of the plant's gain in a cycle

    # --- Weighing the evidence
    temper: float = 0.7  # no model is exact, so a likelihood counts for less
    outlier: float = 3.5  # deviations, past which a reading counts for less the farther it is
    noise_memory: float = 100.0  # readings
    alarm: float = 28.0  # of summed squared surprises: three gross readings, or many slight ones
    review_gap: float = 0.2  # of the time since the start or a change
    loyalty: float = 8.0  # the log odds that a response can earn in earlier reviews

    # --- The step and the dither
    trust: float = 0.07  # the longest step
    caution: float = 0.6  # deviations added to a curvature: too small a one throws the step
    dither: float = 0.5  # over the doubt about the optimum's place
    first_dither: float = 0.03
    widest_dither: float = 0.05  # while the readings differ,
    flat_dither: float = 0.25  # and while they do not
    path_dither: float = 0.3  # of the last step, at least, as the paper's radius follows the step
    second_share: float = 0.35  # of the first dither's size
    dwell: float = 0.75  # of the response's time scale, at least
    enough: float = 0.7  # of what the best dwell would teach

    # --- The status and the guard
    near: float = 0.033  # to the optimum, for `tracking`
    far: float = 0.07  # from the last verified place, for a comparison


SETTINGS = Settings()
