"""Whether the readings that the search took anyway speak against the believed response."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.auto.response.dynamics import Dynamics
from reszo_online.methods.auto.response.fit import Data, Fit
from reszo_online.methods.auto.response.pause import Finding
from reszo_online.methods.auto.response.record import Record, refresh_period
from reszo_online.methods.auto.response.search import Search, compare, glance, margin, weigh


class Verdict(NamedTuple):
    guess: Dynamics  # the response that explains the readings best
    refuted: bool = False
    confirmed: bool = False


def review(
    record: Record, channel: int, centre: Vector, believed: Dynamics, pause: Finding
) -> Verdict:
    # Under holds, a quiet plant's readings are renewed as regularly as a slow meter's.
    metered = believed.static or believed.refresh > 1
    data = Data(record, channel, centre, refresh_period(record.readings(channel)) if metered else 1)
    if not data.unit:
        return Verdict(believed)
    kept = weigh(data, believed)
    if data.refresh > believed.refresh:
        return Verdict(replace(kept.dynamics, average=data.refresh), refuted=True)
    if data.drop_outliers(kept):
        kept = weigh(data, believed)
    best = kept
    if believed.static:
        best = Search(data, kept.dynamics).backlash()
        if record.cut and best.dynamics.wander > p.LOOSE and any(best.dynamics.plays):
            best = kept  # near the optimum, backlash can stand in for a baseline that wanders
        echoes = _echoes(data, kept)
        few = len(record) <= 3 * p.SHORT_RECORD and len(centre) <= p.SEPARATE
        if pause.moved and few:
            kept, best = compare(data, believed, believed)
        elif pause.moved or echoes or record.cut:
            best = max(best, glance(data, echoes), key=lambda one: one.evidence)
    elif kept.significance > p.INFORMATIVE:
        best = glance(data, {})
    # What is believed has paid for its parameters with earlier readings.
    gain = best.evidence - kept.evidence - p.COMPLEXITY * believed.parameters
    refuted = gain > margin(data, p.REFUTED_PER_ROW) and best.significance > p.CLEAR
    # In the first few readings, the pause says more than a fit can.
    refuted |= pause.certain and len(record) < p.SHORT_RECORD
    confirmed = kept.significance > p.CLEAR and gain < p.COMPLEXITY
    return Verdict(best.dynamics if refuted else believed, refuted, confirmed)


def _echoes(data: Data, fit: Fit) -> dict[int, int]:
    """The inputs whose earlier steps correlate with the errors, and so many rows earlier."""
    errors = np.zeros(data.inputs.shape[1])
    errors[data.rows] = fit.errors
    delays, found = slice(errors.size - 1, errors.size + errors.size // 3), {}
    for i, steps in enumerate(np.diff(data.inputs, prepend=data.inputs[:, :1])):
        sums = np.correlate(errors, steps, "full")[delays]
        scores = abs(sums) / np.sqrt(np.correlate(errors**2, steps**2, "full")[delays] + 1e-300)
        if scores.max() > p.ECHO:
            found[i] = int(scores.argmax())
    return found
