"""How far to trust the filters that were fitted to one gather, given what chance can explain.

Over even beds all traces are alike, so a gather has about as many independent samples as one trace.
Filters that are together r times as long as the fitted part of it then explain up to about
1 - exp(-r) of the primaries. A fit that is not clearly better than that is tested on times that
were held out, where what chance explains falls only with their length.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.methods.periodic.matched import trust_in
from demultiple.transforms.prediction.matching import Match, Matcher

# Fractions of the energy. Primaries alone reached 0.21 at held-out times, and 0.84 in the fit.
CHANCE, _IN_A_SHORT_RECORD = 0.08, 0.25
_BEYOND_DOUBT, _WITH_A_DIP, _CERTAIN = 0.3, 0.4, 0.9  # The search for a dip adds to chance.
_MARGIN = 1.5  # on r; primaries alone reached 1.25
_TESTED, _BLOCKS = 50.0, 12  # dominant periods below the first multiple, and their blocks


def judged(
    match: Match,
    matcher: Matcher,
    models: Sequence[Floats],
    filter_lags: Sequence[Integers],
    *,
    first_multiple: float,
    period: float,
    has_dip: bool,
) -> tuple[float, float]:
    """The fraction of the energy that a `match` of these `models` explains, and the trust in it
    from 0 to 1. The `first_multiple` and the dominant `period` are in samples. Only the first
    multiples are tested, since the end of a long record is mostly noise."""
    fitted = max(int(np.count_nonzero(matcher.weight, axis=1).max()), 1)
    chance = float(np.clip(CHANCE * _TESTED * period / fitted, CHANCE, _IN_A_SHORT_RECORD))
    by_length = 1 - np.exp(-_MARGIN * sum(map(len, filter_lags)) / fitted)
    beyond_doubt = np.clip(by_length, _WITH_A_DIP if has_dip else _BEYOND_DOUBT, _CERTAIN)
    explained = match.explained
    if chance < explained < beyond_doubt:
        held_out = matcher.held_out(models, filter_lags, _BLOCKS, first_multiple + _TESTED * period)
        explained = explained if held_out > 2 * chance else held_out
    return max(explained, 0.0), trust_in(explained, chance)
