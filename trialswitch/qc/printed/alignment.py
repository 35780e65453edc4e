"""Pair the lines of two tables, so that an inserted row is one difference.

The pairs are compared afterwards, so a poor pairing can report too many differences but cannot hide one.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from itertools import zip_longest

from trialswitch.qc.printed.lines import Line

Pair = tuple[int | None, int | None]

# The search strays this far from the diagonal, and weighs at most so many pairs of lines in one stretch.
_SLACK, _MOST_PAIRS = 8, 400_000
_SMALL = 2_500


def align(base: Sequence[Line], qc: Sequence[Line]) -> list[Pair]:
    """Return pairs of positions in order, with None for a line that the other side lacks."""

    def between(ours: range, theirs: range, keys: Sequence[Callable[[Line], Hashable]]) -> list[Pair]:
        shorter, head, tail = min(len(ours), len(theirs)), 0, 0
        while head < shorter and base[ours[head]].identity == qc[theirs[head]].identity:
            head += 1
        while head + tail < shorter and base[ours[-1 - tail]].identity == qc[theirs[-1 - tail]].identity:
            tail += 1
        left, right = ours[head : len(ours) - tail], theirs[head : len(theirs) - tail]
        pairs: list[Pair] = list(zip(ours[:head], theirs[:head], strict=True))
        if not keys or len(left) * len(right) <= _SMALL:
            pairs += _most_alike(base, qc, left, right)
        else:
            i, j = left.start, right.start
            for a, b in _anchors({k: keys[0](base[k]) for k in left}, {k: keys[0](qc[k]) for k in right}):
                pairs += [*between(range(i, a), range(j, b), keys[1:]), (a, b)]
                i, j = a + 1, b + 1
            pairs += between(range(i, left.stop), range(j, right.stop), keys[1:])
        return pairs + list(zip(ours[len(ours) - tail :], theirs[len(theirs) - tail :], strict=True))

    return between(range(len(base)), range(len(qc)), (lambda line: line.identity, lambda line: line.key[:2]))


def _anchors(ours: dict[int, Hashable], theirs: dict[int, Hashable]) -> list[tuple[int, int]]:
    """Find the longest sequence of keys that each side has once and in the same order."""
    counts = Counter(ours.values()), Counter(theirs.values())
    place = {key: position for position, key in theirs.items()}
    pairs = [(position, place[key]) for position, key in ours.items() if counts[0][key] == counts[1][key] == 1]
    ends, last, previous = list[int](), list[int](), list[int]()
    for number, (_, position) in enumerate(pairs):
        length = bisect_left(ends, position)
        previous.append(last[length - 1] if length else -1)
        ends[length : length + 1], last[length : length + 1] = [position], [number]
    run, number = [], last[-1] if last else -1
    while number >= 0:
        run.append(pairs[number])
        number = previous[number]
    return run[::-1]


def _likeness(one: Line, other: Line) -> float:
    """Score how alike two lines are. Unrelated lines score zero, and equal lines outweigh two similar pairs."""
    a, b = one.key, other.key
    if one.identity == other.identity:
        return 4.0
    for line, rest in ((one, b), (other, a)):
        if any(line.key[n + 1 :] == rest for n in range(line.carried)):
            return 4.0
    if len(a) == len(b) == 1:
        words, others = set(a[0].split()), set(b[0].split())
        return 0.1 + len(words & others) / len(words | others)
    share = max(sum(map(str.__eq__, a, b)), sum(map(str.__eq__, a[::-1], b[::-1]))) / max(len(a), len(b))
    # Rows of numbers may agree within a tolerance although no two texts are equal.
    are_numbers = len(a) == len(b) and one.filled[-1].value is not None and other.filled[-1].value is not None
    return share + 0.5 if a[0] == b[0] else share * (share >= 0.5) + 0.01 * are_numbers


def _most_alike(base: Sequence[Line], qc: Sequence[Line], ours: range, theirs: range) -> list[Pair]:
    n, m = len(ours), len(theirs)
    slack = max(n, m) if n * m <= _SMALL else _SLACK
    low, high = min(m - n, 0) - slack, max(m - n, 0) + slack
    if not n or not m or n * min(high - low, m) > _MOST_PAIRS:
        return list(zip_longest(ours, theirs))
    best: dict[tuple[int, int], tuple[float, int, int]] = {(0, 0): (0.0, 0, 0)}
    for i in range(n + 1):
        for j in range(max(i + low, 0 if i else 1), min(i + high, m) + 1):
            steps = [(best[i - a, j - b][0], a, b) for a, b in ((1, 0), (0, 1)) if (i - a, j - b) in best]
            if (i - 1, j - 1) in best and (alike := _likeness(base[ours[i - 1]], qc[theirs[j - 1]])):
                steps.append((best[i - 1, j - 1][0] + alike, 1, 1))
            best[i, j] = max(steps)
    pairs: list[Pair] = []
    while n or m:
        _, a, b = best[n, m]
        n, m = n - a, m - b
        pairs.append((ours[n] if a else None, theirs[m] if b else None))
    return pairs[::-1]
