"""Whether the readings that the search took anyway speak against the believed response."""

from typing import NamedTuple

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.response import parameters as p
from reszo_online.methods.auto.response.dynamics import Dynamics
from reszo_online.methods.auto.response.fit import Data, Fit
from reszo_online.methods.auto.response.pause import Finding
from reszo_online.methods.auto.response.record import Record, refresh_period
from reszo_online.methods.auto.response.search import Search, compare, margin, weigh


class Verdict(NamedTuple):
    guess: Dynamics  # the response that explains the readings best
    refuted: bool = False
    confirmed: bool = False
    searched: bool = False


def review(
    record: Record, channel: int, centre: Vector, believed: Dynamics, pause: Finding, search: bool
) -> Verdict:
    """`search` allows the search among all responses, which is the dear part."""
    # Under holds, a quiet plant's readings are renewed as regularly as a slow meter's.
    metered = believed.static or believed.refresh > 1
    data = Data(record, channel, centre, refresh_period(record.readings(channel)) if metered else 1)
    if not data.unit:
        return Verdict(believed)
    kept = best = weigh(data, believed)
    if believed.static:
        search = search and (pause.moved or _echo(data, kept) > p.ECHO)
    else:
        search = search and kept.significance > p.INFORMATIVE
    if search or data.refresh > believed.refresh:
        kept, best = compare(data, believed, believed)
    elif believed.static:
        best = Search(data, kept.dynamics).backlash()
    # What is believed has paid for its parameters with earlier readings.
    gain = best.evidence - kept.evidence - p.COMPLEXITY * believed.parameters
    refuted = gain > margin(data, p.REFUTED_PER_ROW) and best.significance > p.CLEAR
    refuted |= data.refresh > believed.refresh
    # In the first few readings, the pause says more than a fit can.
    refuted |= (
        pause.certain and gain > 0 and len(record) < p.SHORT_RECORD and not best.dynamics.static
    )
    confirmed = kept.significance > p.CLEAR and gain < p.COMPLEXITY
    return Verdict(best.dynamics if refuted else believed, refuted, confirmed, search)


def _echo(data: Data, fit: Fit) -> float:
    """The strongest correlation of the errors with an earlier input, in standard deviations."""
    errors = np.zeros(data.inputs.shape[1])
    errors[data.rows] = np.clip(fit.errors, -3, 3)
    if errors.size < p.FIRST_PAUSE:
        return 0.0
    strongest = 0.0
    for steps in np.diff(data.inputs, prepend=data.inputs[:, :1]):
        sums = np.correlate(errors, steps, "full")[errors.size - 1 :][: errors.size // 3]
        squares = np.correlate(errors**2, steps**2, "full")[errors.size - 1 :][: sums.size]
        strongest = max(strongest, float((abs(sums) / np.sqrt(squares + 1e-300)).max()))
    return strongest
