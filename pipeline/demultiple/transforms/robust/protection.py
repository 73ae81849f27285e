"""Primary protection: turns a model of what to remove down where the data speak against it.

For data d and a model m, in overlapping time gates, three factors are multiplied:

- Energy. Subtracting a m adds energy to a trace once a > 2 <d, m> / <m, m>, so a stops there.
  But a multiple can cancel part of a primary, and then removing it rightly adds energy. A method
  that models single events, or predicts them, may therefore add the fraction `cancelled` of <d, d>.
  The two cancel only over a narrow range of offsets, where a notch in a would be false AVO. So a
  is averaged over offset, and a trace is turned down alone only if it is nearly silent, or
  very unlike its neighbours.
- Leakage. Primaries alone leak a little energy into a model, through AVO and the spread's ends.
  Where m has the fraction e of the gather's energy, it is scaled by 1 - (leakage / e)².
- Scatter. After NMO all multiples sag with offset, while diffractions and dipping primaries curve
  both ways. So where events rise, some of those that sag are primaries too. If d - m has r times
  the energy of m along rising curves, m is scaled by 1 / (1 + (scatter r (1 - e))²). A model that
  is most of the data is spared, since in a shot over dip strong multiples rise near their apex. The
  flat part of m is what changes the stack and most resembles a primary, so it is given up sooner.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.jit import loops
from demultiple.transforms.robust import gates

# These are tuned. With 30 % shorter gates, or fewer across the gather, data without multiples lose
# up to 1 dB. No other change of 30 % costs over 0.3 dB.
_GATE = 2.0  # dominant periods
_TRACE_HALF_WIDTH, _GATHER_HALF_WIDTH = 4, 3  # gates, for one trace and for all
_RISES = (0.7, 1.4, 2.1)  # dominant periods at the farthest offset
_FLAT_SOONER = 6.0  # Scatter counts so many times as much against the flat part of a model.
_OFFSET_HALF_WIDTH = 0.25  # of the fold, over which the energy's factor is averaged
# A notch is shallower once it is spread out. To this power, it stops about as much added energy.
_DEEPENING = 3
_ORDINARY, _FAULTY = 0.3, 0.8  # by how much a trace's factor falls short of its neighbours'
_LOUDEST = 4.0  # A model over the data in amplitude. Events hardly cancel further for a whole gate.


@dataclass(frozen=True)
class Protection:
    """How far a step's model is turned down where the data speak against it.

    Whatever the settings, a model m is scaled down where subtracting it from the data d would add
    energy. By default that varies slowly with offset, except on bad channels and silent samples.
    The first two tests below need NMO-corrected gathers, and zero leaves them out.

    Parameters
    ----------
    leakage : float
        The fraction of their energy that primaries alone leak into the model. Where m has the
        fraction e of the gather's energy, it is scaled by ``1 - (leakage / e)²``.
    scatter : float
        The weight of events that rise with offset, which no multiple does. Where those in d - m
        have r times the energy of m, it is scaled by ``1 / (1 + (scatter r (1 - e))²)``.
    cancelled : float
        The fraction of a trace's local energy that the subtraction may add, since a multiple can
        cancel part of a primary.
    by_trace : bool
        Whether each trace is scaled alone. That suits noise that lies on only some offsets, where
        the traces outside it would otherwise keep it from being removed.

    Examples
    --------
    >>> from demultiple.transforms.robust.protection import Protection
    >>> Protection(cancelled=0.3)
    Protection(leakage=0.0, scatter=0.0, cancelled=0.3, by_trace=False)
    """

    leakage: float = 0.0
    scatter: float = 0.0
    cancelled: float = 0.0
    by_trace: bool = False


def protect_primaries(
    data: Floats,
    model: Floats,
    window: Integers,
    distances: Floats,
    period: float,
    protection: Protection,
    clean: Flags | None = None,
    structure: Floats | float = 1.0,
) -> tuple[Floats, Floats]:
    """Scale a gather's `model` of its `data` in place. Both are (trace, time) within the (trace, 2)
    `window`, at (trace,) absolute offsets. The dominant `period` is in samples. Only the `clean`
    traces (trace,) speak for the whole gather; by default all do. Every array may have a first axis
    more, for several gathers. Scatter counts `structure` times, which may be (gather, 1, 1).

    Returns two (time,) powers, each as a fraction of the data's: of the model as it was proposed,
    and as it is now. Both are zero at times for which nothing was proposed.
    """
    if data.ndim == 2:
        own = data[None], model[None], window[None], distances[None], period, protection
        before, after = protect_primaries(*own, None if clean is None else clean[None], structure)
        return before[0], after[0]
    hop, samples = gates.hop_of(_GATE, period), data.shape[2]
    recorded, proposed, shared = (
        gates.products(*pair, window, hop) for pair in ((data, data), (model, model), (data, model))
    )
    tiny = 1e-14 * recorded.max((1, 2), keepdims=True) + 1e-300
    dd, mm, dm = (gates.smoothed(e, 0, _TRACE_HALF_WIDTH) for e in (recorded, proposed, shared))
    most = dm + (
        np.sqrt(dm**2 + protection.cancelled * dd * mm) if protection.cancelled else np.abs(dm)
    )
    factors = ((most + tiny) / (mm + tiny)).clip(0, 1)
    if not protection.by_trace:
        factors = _slow_with_offset(factors, mm > tiny, distances, window[..., 1] > window[..., 0])
    factors = np.minimum(factors, _LOUDEST * np.sqrt((dd + tiny) / (mm + tiny)))
    # Every trace has the same say, however strong it is.
    weights = (1 if clean is None else clean[..., None]) / (dd + tiny)

    def across(energy: Floats) -> Floats:
        """(gather, 1, gate)."""
        summed = (energy * weights).sum(1, keepdims=True)
        return gates.smoothed(summed, 0, _GATHER_HALF_WIDTH) + 1e-30

    total, found = across(recorded), across(proposed * factors**2)
    trust = 1 - np.minimum(protection.leakage * total / found, 1) ** 2
    scatter, unmodelled = np.zeros_like(trust), (1 - found / total).clip(0)
    if protection.scatter:
        energy = _rising(data, model, window, distances, period)
        rising = np.add.reduceat(energy, np.arange(0, samples, hop), 1)[:, None]
        unmuted = gates.counts(window, samples, hop)
        each = rising / (unmuted.sum(1, keepdims=True) + 1e-9)
        scatter = protection.scatter * structure * unmodelled * across(each * unmuted) / found
    factors *= trust / (1 + scatter**2)
    given_up = 1 - 1 / (1 + (_FLAT_SOONER * scatter * unmodelled) ** 2)
    gain, flat_fraction = (gates.spread(fraction, hop, samples) for fraction in (factors, given_up))
    reached, flat, fold = np.zeros((3, len(data), samples), np.float32)
    _turn_down(model, window, gain, flat_fraction, reached, flat, fold)
    taken = gates.products(model, model, window, hop)
    powers = np.array([across(proposed), across(taken)]) / total * (total > 1e-20)
    before, after = gates.spread(powers[:, :, 0], hop, samples) * (reached > 0)
    return before, after


def _slow_with_offset(factors: Floats, modelled: Flags, distances: Floats, live: Flags) -> Floats:
    """The (gather, trace, gate) `factors`, averaged over those nearby offsets that are `modelled`.
    One or two traces far below their neighbours are bad channels, which are turned down alone."""
    order = np.where(live, distances, np.inf).argsort(1, kind="stable")
    gathers, fold = np.arange(len(order))[:, None], live.sum(1)
    own, counted = factors[gathers, order], modelled[gathers, order]
    usual = _median_of_five(own, fold)
    half_widths = np.rint(_OFFSET_HALF_WIDTH * fold).astype(np.int64)
    lacking, count = (gates.smoothed(x, half_widths, 0) for x in ((1 - usual) * counted, counted))
    sound = ((_FAULTY - (usual - own)) / (_FAULTY - _ORDINARY)).clip(0, 1)
    slow = np.empty_like(factors)
    slow[gathers, order] = (1 - lacking / (count + 1e-9)) ** _DEEPENING * sound
    return slow


def _median_of_five(values: Floats, fold: Integers) -> Floats:
    """Along the first (gather,) `fold` traces of (gather, trace, gate) `values`, mirrored at the
    ends. These few comparisons cost far less than sorting."""
    gathers, last = np.arange(len(values))[:, None], np.maximum(fold[:, None] - 1, 0)
    a, b, c, d = (
        values[gathers, (last - np.abs(last - np.abs(np.arange(values.shape[1]) + lag))).clip(0)]
        for lag in (-2, -1, 1, 2)
    )
    one = np.maximum(np.minimum(a, b), np.minimum(c, d))
    other = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return values.clip(np.minimum(one, other), np.maximum(one, other))


@loops
def _turn_down(
    model: Floats,
    window: Integers,
    gain: Floats,
    flat_fraction: Floats,
    reached: Floats,
    flat: Floats,
    fold: Floats,
) -> None:
    """Multiply `model` by `gain`, and then take the (gather, 1, time) `flat_fraction` of its stack
    out of it, wherever it is not zero. `reached` counts the traces that were not zero before."""
    for gather in range(len(model)):
        traces, stack, count, before = model[gather], flat[gather], fold[gather], reached[gather]
        for trace in range(len(traces)):
            for sample in range(len(stack)):
                before[sample] += np.float32(traces[trace, sample] != 0)
                traces[trace, sample] *= gain[gather, trace, sample]
            first, stop = np.uint64(window[gather, trace, 0]), np.uint64(window[gather, trace, 1])
            for at in range(first, stop):
                stack[at] += traces[trace, at]
                count[at] += np.float32(traces[trace, at] != 0)
        for sample in range(len(stack)):
            stack[sample] *= flat_fraction[gather, 0, sample] / max(count[sample], np.float32(1))
        for trace in range(len(traces)):
            first, stop = np.uint64(window[gather, trace, 0]), np.uint64(window[gather, trace, 1])
            for at in range(first, stop):
                traces[trace, at] -= stack[at] * np.float32(traces[trace, at] != 0)


def _rising(
    data: Floats, model: Floats, window: Integers, distances: Floats, period: float
) -> Floats:
    """(gather, time): the energy that `data` less `model` has along curves that rise with offset.
    What is flat is taken out first. The far traces count least, since steep multiples are aliased
    there, and then stack along any curve."""
    squares = (distances / (distances.max(1, keepdims=True) + 1e-30)) ** 2
    leads = np.rint(squares[..., None] * (period * np.array(_RISES))).astype(np.int64)
    flat, fold, total = np.zeros((3, *data.shape[::2]), np.float32)
    sums = np.zeros((len(data), len(_RISES), data.shape[2]), np.float32)
    weights = (1 - squares).astype(np.float32)
    _sum_rising(data, model, window, leads, weights, flat, fold, total, sums)
    return np.square(sums, dtype=float).sum(1) * fold / np.maximum(total, 1) ** 2


@loops
def _sum_rising(
    data: Floats,
    model: Floats,
    window: Integers,
    leads: Integers,
    weights: Floats,
    flat: Floats,
    fold: Floats,
    total: Floats,
    sums: Floats,
) -> None:
    """The (gather, curve, time) `sums`, for (gather, trace, curve) `leads` in samples. `total` is
    the (gather, time) sum of the (gather, trace) `weights`."""
    for gather in range(len(data)):
        given, taken, mean = data[gather], model[gather], flat[gather]
        count, weighed = fold[gather], total[gather]
        for trace in range(len(given)):
            first, stop = np.uint64(window[gather, trace, 0]), np.uint64(window[gather, trace, 1])
            weight = weights[gather, trace]
            for at in range(first, stop):
                mean[at] += weight * (given[trace, at] - taken[trace, at])
                count[at] += np.float32(1)
                weighed[at] += weight
        for sample in range(len(mean)):
            mean[sample] /= max(weighed[sample], np.float32(1e-6))
        for trace in range(len(given)):
            weight = weights[gather, trace]
            for curve in range(leads.shape[2]):
                lead, along = leads[gather, trace, curve], sums[gather, curve]
                end = max(min(window[gather, trace, 1], len(mean) - lead), 0)
                for at in range(np.uint64(window[gather, trace, 0]), np.uint64(end)):
                    left = given[trace, at] - taken[trace, at] - mean[at]
                    along[at + np.uint64(lead)] += weight * left
