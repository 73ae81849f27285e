"""The methods that focus reflections with a Radon transform (Alvarez 1995, section 4.3)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field

from demultiple.arrays import Complexes, Floats
from demultiple.methods.base.gather_step import Gather
from demultiple.methods.base.profile import LONGEST_MS, Profile
from demultiple.methods.groundroll.band import GroundRollStep
from demultiple.methods.groundroll.bursts import burst_filter
from demultiple.methods.groundroll.filters import FanStep
from demultiple.transforms import harlan
from demultiple.transforms.radon.aliasing import trace_spacing
from demultiple.transforms.radon.fx import Radon
from demultiple.transforms.radon.local_slant import LocalSlantStacks

# Cycles of the highest frequency. Under one, five moveouts sample the range without aliasing. It is
# a trade: 30 % more keeps 1 dB more of clean reflections, and leaves 0.7 dB more of the ground
# roll.
_MOVEOUT = 0.96


class GroundRollTauP(GroundRollStep):
    """Parabolic tau-p filter after NMO: keeps what a narrow range of moveouts can model.

    At each frequency w below max_frequency_hz, the gather d is fitted by damped least squares::

        d(x, w) = sum over q of m(q, w) exp(-i w q x² / X²)

    X is the far offset, and the moveouts q reach max_moveout_ms to either side of flat. What the
    fit leaves is removed (Alvarez 1995, section 4.3).
    """

    name = "groundroll-taup"

    max_moveout_ms: float | None = Field(
        None,
        gt=0,
        le=LONGEST_MS,
        description="largest moveout kept, of either sign, at the far offset; auto: about one "
        "cycle of max_frequency_hz",
    )
    prewhitening_percent: float = Field(4.0, ge=0.001, le=1e6, description="damping of the fit")

    def resolve(self, profile: Profile) -> Self:
        step = super().resolve(profile)
        moveout = self.max_moveout_ms or profile.rounded_ms(1e3 * _MOVEOUT / step.top)
        return step.model_copy(update={"max_moveout_ms": moveout})

    def reflections(self, gather: Gather, high: Floats) -> Floats:
        radon = self.radon(gather)
        return radon.traces(radon.operator.fit(radon.spectra(gather.filled))[0])

    def radon(self, gather: Gather) -> Radon:
        """The transform that the step fits.

        Parameters
        ----------
        gather : Gather
            The gather whose offsets and time axis are used.

        Returns
        -------
        Radon
            The parabolic transform over the moveouts that are kept.
        """
        widest = self.max_moveout_ms or 0
        count = 1 + 2 * int(np.ceil(2e-3 * widest * self.top))
        return Radon(
            gather.distances,
            np.linspace(-1e-3, 1e-3, count) * widest,
            samples=len(gather.times),
            interval=gather.interval,
            max_frequency=self.top,
            prewhitening_percent=self.prewhitening_percent,
        )


class _Separating(GroundRollStep):
    """Harlan's separation, iterated: each pass scrambles the noise that the last one left."""

    draws_random_numbers = True

    reliability: float = Field(
        0.005, ge=0, le=1, description="samples less reliable are taken for noise"
    )
    iterations: int = Field(3, ge=1, le=20, description="estimates of the noise")
    tame_bursts: bool = Field(
        True, description="before each pass, turn down noise that stands out across the gather"
    )

    def iterate(
        self, gather: Gather, high: Floats, extract: Callable[[Floats, Floats], Floats]
    ) -> Floats:
        """Separate the reflections from the noise, with a new estimate of the noise in each pass.

        Parameters
        ----------
        gather : Gather
            The frequencies below `top`.
        high : ndarray, (trace, time)
            The gather's other frequencies.
        extract : callable
            Takes (trace, time) data and their noise with random polarities, and returns the signal.

        Returns
        -------
        ndarray, (trace, time)
            The reflections.
        """
        signal, random = np.zeros_like(gather.traces), gather.random()
        without_bursts = burst_filter(gather, high, self.top)
        for _ in range(self.iterations):
            noise = (gather.traces - signal) * gather.unmuted
            if self.tame_bursts:
                noise = without_bursts(noise)
            polarity = random.permutation(len(noise)) % 2 * np.float32(2) - 1
            data = replace(gather, traces=(signal + noise) * gather.unmuted)
            filled = data.traces if self.before_nmo else data.filled
            signal = extract(filled, noise * polarity[:, None].astype(np.float32))
        return signal

    def reliable(self, transform: Radon | LocalSlantStacks, *spectra: Complexes) -> Complexes:
        """The part of the data's model that stands above the model of their noise.

        Parameters
        ----------
        transform : Radon or LocalSlantStacks
            The transform that focuses the reflections.
        *spectra : ndarray of complex
            The spectra of the data and of their scrambled noise, as the transform makes them.

        Returns
        -------
        ndarray of complex
            The spectra of the reliable part of the model.
        """
        band = transform.band
        cycle = min(round(1 / (self.top * band.interval), 6), band.length)
        panels, noise = (band.to_analytic(transform.operator.fit(part)[1]) for part in spectra)
        mask = harlan.signal_mask(panels, noise, self.reliability, cycle)
        return band.from_analytic(panels, mask)


class GroundRollHarlan(_Separating, GroundRollTauP):
    """Harlan's separation in the parabolic Radon domain after NMO: the best of the five.

    Reflections focus in the transform of groundroll-taup, and noise with random polarities does
    not. The histograms of the two give the expected signal s in each sample d of the model, and
    the probability that the true signal is close to that::

        E[s | d] = integral of s p_signal(s) p_noise(d - s) ds / p_data(d)

    Samples for which that probability passes the setting reliability are kept (Harlan, Claerbout
    and Rocca 1984; Alvarez 1995, section 4.3).
    """

    name = "groundroll-harlan"

    def reflections(self, gather: Gather, high: Floats) -> Floats:
        radon = self.radon(gather)

        def extract(data: Floats, noise: Floats) -> Floats:
            model = self.reliable(radon, radon.spectra(data), radon.spectra(noise))
            return radon.traces(radon.operator.predict(model))

        return self.iterate(gather, high, extract)


class GroundRollLocal(_Separating, FanStep):
    """Harlan's separation on local slant stacks: needs no velocities, and costs the most.

    Within window_traces traces, a reflection is nearly straight before NMO::

        d(x, t) = sum over p of m(p, t - p x)

    The slopes p are those of events faster than min_velocity. What is reliable in m is kept, as in
    groundroll-harlan, and gives the trace in the middle of the window (Harlan, Claerbout and Rocca
    1984; Alvarez 1995, section 4.3).
    """

    name = "groundroll-local"

    window_traces: int = Field(21, ge=5, le=1001, description="traces in a local slant stack")
    prewhitening_percent: float = Field(10.0, ge=0.001, le=1e6, description="damping of the fit")

    def reflections(self, gather: Gather, high: Floats) -> Floats:
        least, most = self.slopes(gather)
        aperture = trace_spacing(gather.distances) * min(self.window_traces, len(gather.traces))
        count = np.ceil(1.25 * (most - least) * self.top * aperture)  # equation 2.25
        stacks = LocalSlantStacks(
            gather.distances,
            np.linspace(least, most, int(np.clip(count, 3, 200))),
            samples=len(gather.times),
            interval=gather.interval,
            width=self.window_traces,
            max_frequency=self.top,
            prewhitening_percent=self.prewhitening_percent,
        )

        def extract(data: Floats, noise: Floats) -> Floats:
            return stacks.centres(self.reliable(stacks, *map(stacks.windows, (data, noise))))

        return self.iterate(gather, high, extract)
