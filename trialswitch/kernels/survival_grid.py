"""Two Kaplan-Meier curves read at given times, without variances: all that a resample needs of them."""

from __future__ import annotations

import numpy as np

from trialswitch.kernels.compiler import TIE, Flags, Floats, Ints, Matrix, kernel
from trialswitch.kernels.risk_sets import Order

_ABSENT = np.empty(0)


def survival_on_grid(
    start: Floats | None,
    stop: Floats,
    event: Flags,
    weight: Floats | None,
    group: Ints,
    order: Order,
    times: Floats,
    taus: Floats,
) -> Matrix:
    """For groups 0 and 1, the curve at ascending `times` and then its area up to each of the ascending `taus`.

    Other groups are left out. A curve keeps its last value beyond its last observation.
    """
    start, weight = _ABSENT if start is None else start, _ABSENT if weight is None else weight
    return _read(start, stop, event, weight, group, order.by_start, order.by_stop, times, taus)


@kernel
def _read(
    start: Floats,
    stop: Floats,
    event: Flags,
    weight: Floats,
    group: Ints,
    by_start: Ints,
    by_stop: Ints,
    times: Floats,
    taus: Floats,
) -> Matrix:
    # Backwards, so that the last and smallest risk sets are sums and not differences.
    when, staying, steps = np.empty(len(stop)), np.empty((len(stop), 2)), 0
    first = second = first_died = second_died = 0.0
    waiting = len(by_start)
    for position in range(len(stop) - 1, -1, -1):
        i = by_stop[position]
        amount = weight[i] if len(weight) else 1.0
        ours, theirs = amount * (group[i] == 0), amount * (group[i] == 1)
        first, second = first + ours, second + theirs
        first_died, second_died = first_died + ours * event[i], second_died + theirs * event[i]
        if first_died + second_died == 0 or (position and stop[by_stop[position - 1]] >= stop[i] * (1 - TIE)):
            continue
        while waiting and start[by_start[waiting - 1]] >= max(stop[i] * (1 - TIE), 1e-300):
            waiting -= 1
            late = by_start[waiting]
            amount = weight[late] if len(weight) else 1.0
            first, second = first - amount * (group[late] == 0), second - amount * (group[late] == 1)
        when[steps] = stop[i]
        staying[steps, 0] = 1 - first_died / max(first, first_died, 1e-300)
        staying[steps, 1] = 1 - second_died / max(second, second_died, 1e-300)
        first_died = second_died = 0.0
        steps += 1

    found, point = np.empty((2, len(times) + len(taus))), 0
    first = second = 1.0
    first_area = second_area = since = 0.0
    reached = 0
    for step in range(steps - 1, -2, -1):
        now = when[step] if step >= 0 else np.inf
        while point < len(times) and times[point] * (1 + 1e-9) < now:
            found[0, point], found[1, point] = first, second
            point += 1
        while reached < len(taus) and taus[reached] < now:
            width, column = taus[reached] - since, len(times) + reached
            found[0, column], found[1, column] = first_area + first * width, second_area + second * width
            reached += 1
        if step >= 0:
            first_area, second_area, since = (
                first_area + first * (now - since),
                second_area + second * (now - since),
                now,
            )
            first, second = first * staying[step, 0], second * staying[step, 1]
    return found
