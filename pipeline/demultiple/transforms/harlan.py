"""Harlan's statistical separation of signal from noise (Alvarez 1995, chapter 3, after Harlan,
Claerbout and Rocca 1984).

A density is an array of probabilities over an odd number of equal amplitude bins, with zero
amplitude in the middle one. Amplitudes are counted in bins from there.
"""

import numpy as np

from demultiple.arrays import Complexes, Floats, Integers
from demultiple.jit import kernel, loops
from demultiple.transforms.gain import balancing_gain, triangle_mean

BINS = 101  # The thesis finds 50 to 100 adequate (3.2.1). An odd number has a bin at zero.
TOLERANCE_PERCENT = 5.0  # This is the c of equation 3.7, for which the thesis suggests up to 5 %.
# These are tuned. At ±30 % they move the removal of ground roll by at most 0.1 dB.
_GAIN_WINDOW = 16.0  # cycles of the highest frequency
_DECONVOLUTION_STEPS = 30
# A panel is masked only if this fraction of its energy is reliable. 30 % more costs up to 0.9 dB.
_LEAST_RELIABLE = 0.65


def signal_mask(panels: Complexes, noise_panels: Complexes, wanted: float, cycle: float) -> Floats:
    """A smoothed mask that is 1 on the reliable samples of (gather, row, time) analytic `panels`.

    The panels hold every second sample of traces whose highest frequency takes `cycle` samples.
    `wanted` is the reliability, from 0 to 1, that a sample must have. If over about a third of a
    panel's energy is unreliable, the statistics cannot tell signal from noise, and its whole mask
    is 1.
    """
    count, _, samples = panels.shape
    energy = np.abs(panels) ** 2
    gain = balancing_gain(energy.sum(1), round(_GAIN_WINDOW * cycle / 2))
    gain = (gain / gain.max(1, keepdims=True)).astype(np.float32)
    window = np.tile([0, samples], (count, 1))
    flags = reliable_samples(panels, noise_panels, gain, window, wanted, TOLERANCE_PERCENT / 100)
    energy *= gain[:, None] ** 2
    flags[(energy * flags).sum((1, 2)) < _LEAST_RELIABLE * energy.sum((1, 2))] = 1
    half_width = int(cycle / 4)  # The smoother is one cycle long.
    return 1 - unreliable_share(np.ones_like(flags), flags, half_width)


def keep_local_signal(
    panels: Complexes, half_width: int, noise_window: int, noise_weight: float
) -> None:
    """Replace (gather, row, time) analytic `panels` d by E(s | d), where signal and noise are both
    Gaussian with a power that changes from place to place. Equation 3.3 then becomes

        E(s | d) = d P / (P + `noise_weight` N).

    P is the panel's power, averaged over 2 `half_width` + 1 samples. N is the power that the
    traces would give with their polarities scrambled. That spreads their energy evenly over the
    rows, so it is the mean of P across the rows, here taken over `noise_window` samples.
    """
    gathers, rows, samples = panels.shape
    power, total = np.empty(panels.shape, np.float32), np.zeros((gathers, samples), np.float32)
    numbers = panels.view(np.float32)
    _local_power(numbers, np.zeros(samples + 2 * half_width, np.float32), power, total)
    noise = noise_weight / rows * triangle_mean(total, noise_window).clip(0) + 1e-30
    _keep_signal(numbers, power, noise.astype(np.float32))


@loops
def _local_power(panels: Floats, padded: Floats, power: Floats, total: Floats) -> None:
    """`panels` have real and imaginary parts in turn. `total` gets the sum across the rows."""
    samples = np.uint64(power.shape[2])
    half, two = (np.uint64(len(padded)) - samples) // np.uint64(2), np.uint64(2)
    for gather in range(len(panels)):
        for row in range(panels.shape[1]):
            values, out = panels[gather, row], power[gather, row]
            for at in range(samples):
                real, imaginary = values[two * at], values[two * at + np.uint64(1)]
                padded[at + half], out[at] = real * real + imaginary * imaginary, 0
            for lag in range(two * half + np.uint64(1)):
                for at in range(samples):
                    out[at] += padded[at + lag]
            for at in range(samples):
                total[gather, at] += out[at]


@loops
def _keep_signal(panels: Floats, power: Floats, noise: Floats) -> None:
    for gather in range(len(panels)):
        for row in range(panels.shape[1]):
            values, own = panels[gather, row], power[gather, row]
            for at in range(len(own)):
                fraction = own[at] / (own[at] + noise[gather, at])
                values[2 * at] *= fraction
                values[2 * at + 1] *= fraction


@kernel
def histogram(panel: Complexes, to_bins: Floats, first: int, stop: int) -> Floats:
    """The density of the real part of a (row, time) panel between two samples (3.2.1).
    `to_bins` (time,) scales amplitudes to bins; the outer bins take what lies beyond."""
    half = np.float32(BINS // 2)
    # Four sets of counts take turns, so that a run of samples in one bin does not stall the
    # processor.
    counts = np.zeros((4, BINS), np.int32)
    places, scale = np.empty(stop - first, np.uint32), to_bins[first:stop]
    for row in range(len(panel)):
        values = panel[row, first:stop]
        for sample in range(len(places)):
            amplitude = min(max(values[sample].real * scale[sample], -half), half)
            places[sample] = np.int32(amplitude + half + np.float32(0.5))
        for sample in range(len(places)):
            counts[sample & 3, places[sample]] += 1
    return counts.sum(0) / (len(panel) * len(places))


@kernel
def convolve(signal: Floats, noise: Floats) -> Floats:
    """The density of signal plus noise, p_s * p_n (equation 3.2), on the same bins.
    `reference.data_density` is the plain form."""
    count, half = len(signal), len(signal) // 2
    padded = np.zeros(2 * count)
    for place in range(count):
        if noise[place] > 0:
            out, weight = padded[place:], noise[place]
            for index in range(count):
                out[index] += weight * signal[index]
    return padded[half : half + count]


@kernel
def signal_density(data: Floats, noise: Floats) -> Floats:
    """Deconvolve p_d = p_s * p_n for a p_s that is non-negative and has unit area (3.2.1).

    Starts near a spike at zero, as the thesis does. The steps are multiplicative (Richardson and
    Lucy), which keeps both constraints and fits the rare large amplitudes as well as the peak.
    """
    signal = 0.1 * data + 1e-9
    signal[len(signal) // 2] += 0.9
    mirrored = noise[::-1].copy()
    for _ in range(_DECONVOLUTION_STEPS):
        ratio = convolve(signal, noise)
        for place in range(len(ratio)):
            ratio[place] = data[place] / (ratio[place] + 1e-30)
        update = convolve(ratio, mirrored)
        for place in range(len(signal)):
            signal[place] = max(signal[place] * update[place], 1e-100)
    return signal / signal.sum()


@kernel
def expected_signal(signal: Floats, noise: Floats) -> Floats:
    """E(s | d) = ((x p_s) * p_n)(d) / (p_s * p_n)(d) for each bin d (equation 3.3).
    `reference.expected_signal` is the plain form."""
    amplitudes = np.arange(len(signal)) - len(signal) // 2
    return convolve(amplitudes * signal, noise) / (convolve(signal, noise) + 1e-300)


@kernel
def reliability(signal: Floats, noise: Floats, tolerance: float) -> Floats:
    """For each bin d, the probability that the signal is within the fraction `tolerance` of
    E(s | d) (equation 3.7). A bin that the interval covers in part counts in part.
    `reference.reliability` is the plain form."""
    count, half = len(signal), len(signal) // 2
    estimate, data = expected_signal(signal, noise), convolve(signal, noise)
    reliable = np.zeros(count)
    for d in range(count):
        margin = tolerance * abs(estimate[d])
        low, high = half + estimate[d] - margin, half + estimate[d] + margin
        for s in range(max(int(low), d - half, 0), min(int(high) + 2, d + half + 1, count)):
            overlap = min(s + 0.5, high) - max(s - 0.5, low)
            if overlap > 0:
                reliable[d] += overlap * signal[s] * noise[d - s + half] / (data[d] + 1e-300)
    return reliable


@loops
def _least_reliable_amplitude(outward: Floats, wanted: float) -> float:
    """The amplitude, in bins, at which the reliability first reaches `wanted`. `outward` is the
    reliability from zero amplitude outward. All larger amplitudes count as reliable too, even if a
    bin that no sample fell in says otherwise."""
    for place in range(len(outward)):
        if outward[place] >= wanted:
            if place == 0:
                return 0.0
            return place - (outward[place] - wanted) / (outward[place] - outward[place - 1])
    return np.inf


@kernel
def reliable_samples(
    panels: Complexes,
    noise_panels: Complexes,
    gain: Floats,
    window: Integers,
    wanted: float,
    tolerance: float,
) -> Floats:
    """Flags that are 1 where a sample's signed envelope (3.3.1) is reliable signal, and else 0.

    panels, noise_panels: (gather, row, time) analytic transforms of the data, and of the same data
        made into noise by scrambling the traces' polarities.
    gain: (gather, time), a gain that makes the amplitudes stationary.
    window: (gather, 2), the range of samples that the statistics are taken from.
    """
    flags = np.ones(panels.shape, np.float32)
    half = BINS // 2
    for gather in range(len(panels)):
        panel = panels[gather]
        first, stop = window[gather]
        peak = _peak(panel, gain[gather], first, stop)
        if not peak > 0:
            continue
        to_bins = gain[gather] * np.float32(half / peak)
        noise = histogram(noise_panels[gather], to_bins, first, stop)
        noise = (noise + noise[::-1]) / 2  # Either polarity was as likely.
        signal = signal_density(histogram(panel, to_bins, first, stop), noise)
        curve = reliability(signal, noise, tolerance)
        positive = np.float32(_least_reliable_amplitude(curve[half:].copy(), wanted) ** 2)
        negative = np.float32(_least_reliable_amplitude(curve[half::-1].copy(), wanted) ** 2)
        for row in range(len(panel)):
            values, out = panel[row], flags[gather, row]
            for sample in range(len(values)):
                re, im = (
                    values[sample].real * to_bins[sample],
                    values[sample].imag * to_bins[sample],
                )
                out[sample] = re * re + im * im >= (positive if re >= 0 else negative)
    return flags


@kernel
def _peak(panel: Complexes, gain: Floats, first: int, stop: int) -> float:
    largest = np.zeros(max(stop - first, 0), np.float32)
    for row in range(len(panel)):
        values = panel[row, first:stop]
        for sample in range(len(largest)):
            largest[sample] = max(largest[sample], abs(values[sample].real))
    return (largest * gain[first:stop]).max() if len(largest) else 0.0


@kernel
def unreliable_share(kept: Floats, flags: Floats, half_width: int) -> Floats:
    """Return `kept` * (1 - mask), where all arrays are (gather, row, time).

    The mask is `flags` averaged over 2 `half_width` + 1 samples and over each row's two neighbours
    (3.3.3), so that it has no sharp edges that would ring.
    """
    rows, samples = flags.shape[1:]
    result = np.empty(flags.shape, np.float32)
    padded = np.empty(samples + 2 * half_width, np.float32)
    most = np.float32(3 * (2 * half_width + 1))
    for gather in range(len(flags)):
        for row in range(rows):
            above, below = flags[gather, max(row - 1, 0)], flags[gather, min(row + 1, rows - 1)]
            here, across, out = flags[gather, row], padded[half_width:], result[gather, row]
            for sample in range(samples):
                across[sample] = above[sample] + here[sample] + below[sample]
            padded[:half_width], across[samples:] = across[0], across[samples - 1]
            out[:] = most
            for lag in range(2 * half_width + 1):
                shifted = padded[lag:]
                for sample in range(samples):
                    out[sample] -= shifted[sample]
            fractions = kept[gather, row]
            for sample in range(samples):
                out[sample] *= fractions[sample] / most
    return result
