"""What a run checks on a few of its gathers: the picks, and what the flow does to primaries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from demultiple.arrays import Floats
from demultiple.flow import Processed
from demultiple.gathers import Gathers
from demultiple.quality.probe import Score
from demultiple.quality.velocity_panel import clearest_panel, panel_of_primaries
from demultiple.quality.verdict import LEAST_KEPT
from demultiple.transforms.bandwidth import period_of
from demultiple.transforms.moveout.nmo import DEFAULT_MAX_STRETCH
from demultiple.transforms.moveout.picking import LEAST_SAMPLES, VelocityPanel
from demultiple.transforms.moveout.semblance import semblance
from demultiple.units import FOOT, metre_in

_LEFT_OF_FIRST = 0.5  # of the energy of the first reflection

_CURVED = 0.6  # periods of moveout
_SHORTEST = 12  # periods in a record
# Automatic picks are clearly better if they have this many times the semblance of the user's.
_CLEARER = 1.5
_LEAST_MERIT = 0.08
_PLAIN = 0.3  # semblance that plainly shows a reflection
_AS_FLAT = np.array([0.7, 1.2])  # times the semblance along the picks; see `_semblances`
_PLAINLY_CURVED = 4.0  # periods
_LEAST_SEEN = 3  # picks
_REMOVED = 1.5  # periods of moveout, from which a Radon filter takes a primary whole
_NEAR_A_FOOT = 0.2
_SHARP, _FASTER, _APART = 0.4, 1.03, 5.0  # a semblance, a ratio of velocities, and periods
_PEAK = (3, 1), (13, 5)  # A peak is about as high within the first of these cells as in the second.


@dataclass(frozen=True)
class Finding:
    """A `warning` on the picks or the moveout. With `endangers`, a method that goes by moveout
    takes real primaries for multiples, which added ones that are flat by the same picks hide."""

    kind: str
    warning: str
    endangers: bool = False

    @property
    def misleads(self) -> bool:
        """Whether it puts a P/M that goes by moveout in doubt."""
        return self.kind != "unchecked"


def check_moveout(
    gathers: Sequence[tuple[Gathers, Floats | None]], length_unit: str | None
) -> Finding | None:
    """What is wrong on at least half of the gathers, if anything. Each comes with its (time,)
    velocities, or with None if it is said to be corrected."""
    obstacles = [obstacle_to_picking(gather) for gather, _ in gathers]
    if obstacles and all(obstacles):
        return Finding("unchecked", f"the picks could not be checked: {obstacles[0]}")
    checked = [pair for pair, obstacle in zip(gathers, obstacles, strict=True) if not obstacle]
    found = [finding for pair in checked if (finding := _finding(*pair, length_unit))]
    if not found or 2 * len(found) < len(checked):
        return None
    kinds = [finding.kind for finding in found]
    return max(found, key=lambda finding: kinds.count(finding.kind))


def _finding(gather: Gathers, velocity: Floats | None, length_unit: str | None) -> Finding | None:
    metre = metre_in(length_unit, np.abs(gather.offsets[gather.live]).max(), velocity)
    panel = clearest_panel(gather, metre)
    flat, curved = _semblances(gather, panel)
    if velocity is None:
        warning = (
            "the gathers do not seem NMO-corrected: their first reflections are hyperbolas. Give "
            "--velocity in place of --nmo-applied"
        )
        is_raw = curved[0] > max(_CLEARER * flat[0], _PLAIN) and curved[1] > flat[1]
        return Finding("raw", warning, True) if is_raw else None
    first, far = panel.first_reflection, np.abs(gather.offsets[gather.live]).max()
    would_curve = np.hypot(first, far / np.interp(first, gather.times, velocity)) - first
    is_flat = (flat > np.maximum(_AS_FLAT * curved, _PLAIN)).any()
    if is_flat and would_curve > _PLAINLY_CURVED * panel.period:
        return Finding(
            "corrected",
            "the gathers seem NMO-corrected already: their first reflections are flat as they "
            "are. Give --nmo-applied in place of --velocity",
            True,
        )
    if panel.follows_multiples(gather.times, velocity):
        return Finding(
            "multiples",
            f"the picks seem to follow the multiples: at CMP {gather.cmp[0]} they stay near the "
            f"velocity of water below {2 * panel.first_reflection:.3g} s, so the multiples are "
            "flat and stay. Pick the faster, weaker trend there, or try --velocity auto",
        )
    if not _misfit(gather, velocity, panel) or _has_faster_trend(gather, velocity, panel):
        return None
    # Multiples can mislead the picker, so it gets a second look without them, which costs more.
    panel = panel_of_primaries(gather, metre)
    misfit = _misfit(gather, velocity, panel)
    if not misfit:
        return None
    given, better = panel.merit(gather.times, velocity), panel.merit(*panel.pick())
    if better > max(_CLEARER * given, _LEAST_MERIT):
        return _curved(gather, panel, *misfit)
    warning = (
        "cannot tell whether the picks flatten the primaries: few reflections show along them, "
        "or along any other trend. Look at what was removed"
    )
    return Finding("unclear", warning) if max(given, better) < _LEAST_MERIT else None


def _has_faster_trend(gather: Gathers, velocity: Floats, panel: VelocityPanel) -> bool:
    """Whether the (time,) `velocity` lies on two sharp reflections where it is faster than
    the panel's picks. Those then follow multiples that are stronger and could not be predicted."""
    given, times = np.interp(panel.times, gather.times, velocity), panel.times
    at = np.abs(np.log(panel.velocities[:, None] / given)).argmin(0), np.arange(len(times))
    near, around = (scipy.ndimage.maximum_filter(panel.semblance, size)[at] for size in _PEAK)
    is_faster = given > _FASTER * np.interp(times, *panel.pick())
    # At the record's end only near traces are left, which stack at any velocity.
    has_spread = np.hypot(times, np.median(np.abs(panel.offsets)) / given) < gather.times[-1]
    found = times[(near > np.maximum(_SHARP, 0.95 * around)) & is_faster & has_spread]
    return bool(len(found) and np.ptp(found) > _APART * panel.period)


def _semblances(gather: Gathers, panel: VelocityPanel) -> tuple[Floats, Floats]:
    """A high semblance with no NMO, and along the panel's picks. Each is a pair: above the first
    multiple, where no multiple can pass for a primary, and over the whole record."""
    _, (flat,) = semblance(gather, np.zeros(1), period_samples=panel.period / gather.interval)
    rows = np.abs(np.log(panel.velocities[:, None] / np.interp(panel.times, *panel.pick())))
    both = np.array([flat, panel.semblance[rows.argmin(0), np.arange(len(flat))]])
    first = panel.first_reflection
    below = panel.times > min(first, panel.times[-1]) - panel.period
    shallow = below & (panel.times < max(1.9 * first, first + _SHORTEST * panel.period))
    high = [
        np.quantile(both[:, part if part.any() else below], 0.9, 1) for part in (shallow, below)
    ]
    return np.array(high)[:, 0], np.array(high)[:, 1]


def _misfit(
    gather: Gathers, velocity: Floats, panel: VelocityPanel
) -> tuple[float, float, float] | None:
    """A time at which the given (time,) `velocity` leaves the panel's primaries much moveout, that
    moveout in s, and the ratio of the velocities. None if it leaves three quarters of them flat."""
    times, better = panel.pick()
    seen = panel.seen(times, better)
    if seen.sum() >= _LEAST_SEEN:
        times, better = times[seen], better[seen]
    given, far = np.interp(times, gather.times, velocity), np.abs(gather.offsets[gather.live]).max()
    reach = np.minimum(far, np.maximum(given, better) * times * np.sqrt(DEFAULT_MAX_STRETCH**2 - 1))
    moveouts = np.hypot(times, reach / better) - np.hypot(times, reach / given)
    worst = np.abs(moveouts).argsort()[3 * len(times) // 4]
    if abs(moveouts[worst]) <= _CURVED * panel.period:
        return None
    return float(times[worst]), float(moveouts[worst]), float(given[worst] / better[worst])


def _curved(
    gather: Gathers, panel: VelocityPanel, time: float, moveout: float, ratio: float
) -> Finding:
    too_fast, moveout_ms = moveout > 0, abs(1e3 * moveout)
    risk = ", so they may be taken for multiples" * too_fast
    remedy = "Look at the report's semblance, or try --velocity auto"
    if abs(abs(np.log(ratio)) + np.log(FOOT)) < _NEAR_A_FOOT:
        remedy = (
            "That is about the ratio of feet to metres: check --velocity-unit and --length-unit"
        )
    return Finding(
        "fast" if too_fast else "slow",
        f"the picks seem to leave the primaries curved{risk}: "
        f"at CMP {gather.cmp[0]} and {time:.3g} s they are {abs(ratio - 1):.0%} too "
        f"{'fast' if too_fast else 'slow'}, which is {moveout_ms:.{0 if moveout_ms > 10 else 2}f} "
        f"ms at the far offset. {remedy}",
        too_fast and moveout > _REMOVED * panel.period,
    )


def obstacle_to_picking(gather: Gathers) -> str | None:
    """Why the picker cannot judge this gather, if it cannot."""
    if not gather.offsets[gather.live].any():
        return "the gathers have no live trace away from zero offset"
    if len(gather.times) < max(_SHORTEST * period_of(gather.amplitude[gather.live]), LEAST_SAMPLES):
        return f"the record is shorter than {_SHORTEST} periods of its wavelet"
    return None


def lost_first_reflection(done: Processed) -> list[str]:
    """Warn if one gather lost most of its first reflection, which cannot be a multiple. Added
    primaries are in no companion, so they cannot show that a model holds primaries."""
    corrected = done.corrected
    time = float(corrected.first_reflection[0])
    near = np.abs(corrected.gathers.times - time) < corrected.period
    before, after = (
        np.square(s[0, near], dtype=float).sum() for s in (done.stack_input, done.stack)
    )
    if not after < _LEFT_OF_FIRST * before:
        return []
    return [
        f"the model of the multiples may hold primaries: the first reflection of CMP "
        f"{corrected.gathers.cmp[0]}, at {time:.3g} s, lost {1 - after / before:.0%} of its "
        "energy. Primaries that are added as a test cannot show this, so look at what was removed"
    ]


def damaged_primaries(score: Score) -> list[str]:
    if not score.events:
        return [
            "the primaries could not be checked: the gathers are too thin or too short to add "
            "events to"
        ]
    if not score.damages_primaries:
        return []
    least = min(score.through([kind]) for kind in {event.kind for event in score.events})
    how = f"kept as little as {least:.2f} of their size"
    if least >= LEAST_KEPT:
        how = (
            f"came out wrong by {score.primary_error:.0%} on the near, middle or far traces, which "
            "changes their AVO"
        )
    return [
        "this flow damages primaries: those that were added as a test, flat or a little curved, "
        + how
    ]
