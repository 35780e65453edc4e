"""Facts about an analysis's patients that the exports need, whichever estimator ran."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from trialswitch.estimator.options import Options
from trialswitch.estimator.rows import Rows
from trialswitch.kernels.compiler import Floats, Ints
from trialswitch.trial.cohort import Trial


def one_row_each(trial: Trial, completed: Sequence[Rows]) -> Rows | None:
    """Return the outcome model's rows if each is a subject's whole follow-up in their own arm."""
    if len(completed) != 1 or (rows := completed[0]).terms or rows.stands_for is not None:
        return None
    entry = 0.0 if trial.everyone.entry is None else trial.everyone.entry[rows.subject]
    whole = rows.start is None or bool((rows.start == entry).all())
    own_arm = bool((rows.arm == arms(trial)[rows.subject]).all())
    return rows if whole and own_arm and np.bincount(rows.subject).max() == 1 else None


def arms(trial: Trial) -> Ints:
    """Return everyone's arm, with the external cohort as controls."""
    return np.append(trial.arm, np.zeros(len(trial.everyone) - len(trial), np.int64))


def has_external_arm(trial: Trial, completed: Sequence[Rows]) -> bool:
    """Say whether the control arm consists of external controls alone."""
    if trial.external is None:
        return False
    if not completed:
        return bool(trial.arm.all())
    return not any(((rows.arm == 0) & (rows.subject < len(trial))).any() for rows in completed)


def strata(trial: Trial, completed: Sequence[Rows], options: Options) -> Floats:
    """Return everyone's stratum as it is numbered in data/, or NaN for a stratum that no row has."""
    codes = trial.everyone.strata(options.strata)
    used = np.unique(np.concatenate([np.unique(codes[rows.represented]) for rows in completed] or [codes]))
    return np.where(np.isin(codes, used), used.searchsorted(codes) + 1.0, np.nan)


def placed(size: int, who: Ints, values: ArrayLike) -> Floats:
    """Return an array with the values at these positions, and NaN elsewhere."""
    whole = np.full(size, np.nan)
    whole[who] = values
    return whole
