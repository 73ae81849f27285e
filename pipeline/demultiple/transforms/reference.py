"""The core methods as their equations state them, in plain float64 numpy.

Read these to learn what a method computes. They are slow and check nothing, and no run uses them.
The tuned code is held to them by tests/unit/transforms/test_reference.py.

A gather is (trace, time), and its first sample is at time zero. Times and sample intervals are in
s, frequencies are in Hz, and offsets and velocities share one unit of length. Equations and
sections are those of Alvarez (1995), unless another source is named.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from demultiple.arrays import Complexes, Flags, Floats, Integers


def nmo(
    gather: Floats, offsets: Floats, velocity: Floats, interval: float, max_stretch: float
) -> tuple[Floats, Flags]:
    """Normal moveout correction for a (time,) `velocity`, by exact sinc interpolation:

        corrected(x, t0) = d(x, t),    t = sqrt(t0² + x² / v(t0)²)

    A trace is muted down to the first sample at which the stretch dt0/dt is within `max_stretch`,
    and from where t leaves the record. Returns the corrected gather, and where it is unmuted.
    """
    t0 = interval * np.arange(gather.shape[1])
    corrected, unmuted = np.zeros(gather.shape), np.zeros(gather.shape, bool)
    for trace, offset in enumerate(offsets):
        t = np.sqrt(t0**2 + (offset / velocity) ** 2)
        allowed = np.gradient(t, t0) >= 1 / max_stretch
        unmuted[trace] = (t0 >= t0[allowed].min(initial=np.inf)) & (t <= t0[-1])
        corrected[trace] = np.sinc((t[:, None] - t0) / interval) @ gather[trace]
    return corrected * unmuted, unmuted


def stack(corrected: Floats, unmuted: Flags) -> Floats:
    """The (time,) stack s(t) = sum_x d(x, t) / N(t), over the N(t) traces that are unmuted at t."""
    return (corrected * unmuted).sum(0, dtype=float) / np.maximum(unmuted.sum(0), 1)


def semblance(
    gather: Floats, offsets: Floats, velocity: float, interval: float, times: Floats, window: Floats
) -> Floats:
    """The semblance of N traces for one velocity, at each of the zero-offset `times` (Neidell and
    Taner 1971):

        S = sum_t w (sum_x d)² / sum_t w N sum_x d²,    d taken at t = sqrt(t0² + x² / v²)

    The sums over t have the weights w of `window`, an odd number of them, centred on each time.
    """
    recorded = interval * np.arange(gather.shape[1])
    along = np.zeros((len(offsets), len(times)))
    for trace, offset in enumerate(offsets):
        arrivals = np.sqrt(times**2 + (offset / velocity) ** 2)
        along[trace] = np.interp(arrivals, recorded, gather[trace], right=0)
    coherent = np.convolve(along.sum(0) ** 2, window, "same")
    total = np.convolve(len(offsets) * (along**2).sum(0), window, "same")
    return _ratio(coherent, total)


def radon_operator(curve: Floats, moveouts: Floats, frequency: float) -> Complexes:
    """The (trace, moveout) matrix L that makes data from a Radon model at one frequency. It is
    d(x, t) = sum_q m(q, t - q g(x)) (equation 2.14) after a Fourier transform in time:

        d = L m,    L[k, j] = exp(-2 pi i f q_j g(x_k))

    `curve` is (trace,) g(x). For parabolas g = (x / x_ref)², so that the `moveouts` q are in s at
    the reference offset. L is the thesis's R†.
    """
    return np.exp(-2j * np.pi * frequency * np.outer(curve, moveouts))


def least_squares_model(operator: Complexes, data: Complexes, damping: Floats | float) -> Complexes:
    """The (moveout,) model that fits the (trace,) `data` of one frequency. This is equation 2.17,
    with prewhitening added to the diagonal of L† L, which is N for N traces:

        m = (L† L + n N I)⁻¹ L† d

    `damping` is the fraction n: one value, or one for each moveout.
    """
    traces, moveouts = operator.shape
    adjoint = operator.conj().T
    return np.linalg.solve(adjoint @ operator + damping * traces * np.eye(moveouts), adjoint @ data)


def hampson_multiples(
    corrected: Floats,
    offsets: Floats,
    interval: float,
    *,
    moveouts: Floats,
    max_frequency: float,
    prewhitening: float,
    pass_moveout: float,
    reject_moveout: Floats | float,
) -> Floats:
    """The multiples that Hampson's filter finds in an NMO-corrected gather (section 5.3, after
    Hampson 1986). The gather minus these is the filter's output.

        multiples = L (1 - k) m,    k(q, tau) = (q_reject - q) / (q_reject - q_pass), within 0 to 1

    m is the least-squares parabolic model up to `max_frequency`, and k is applied to it in time.
    Moveouts are in s at the farthest offset. `reject_moveout` is one value, or (time,).
    """
    samples = corrected.shape[1]
    length = 2 * samples  # The padding keeps shifted events from wrapping round.
    frequencies = np.fft.rfftfreq(length, interval)
    curve = (offsets / np.abs(offsets).max()) ** 2
    operators = [radon_operator(curve, moveouts, f) for f in frequencies if f <= max_frequency]

    data = np.fft.rfft(corrected.astype(float), length).T
    model = [least_squares_model(L, data[bin_], prewhitening) for bin_, L in enumerate(operators)]
    panel = np.fft.irfft(np.transpose(model), length)

    # The first half of the padding follows the record, and the second half precedes it.
    reject = np.pad(np.broadcast_to(reject_moveout, samples), (0, samples), "edge")
    reject[samples + samples // 2 :] = reject[0]
    kept = np.clip((reject - moveouts[:, None]) / (reject - pass_moveout), 0, 1)

    rejected = np.fft.rfft((1 - kept) * panel).T
    multiples = [L @ rejected[bin_] for bin_, L in enumerate(operators)]
    return np.fft.irfft(np.transpose(multiples), length)[:, :samples]


def cauchy_model(
    operator: Complexes,
    data: Complexes,
    prewhitening: float,
    iterations: int,
    lower_power: Floats | None = None,
    scale: float = 0.01,
) -> Complexes:
    """The (moveout,) model of one frequency under a Cauchy prior (Shankar, Singh and Sain 2009,
    after Sacchi and Ulrych 1995). It minimises

        |d - L m|² + mu sum_q s² ln(1 + |m_q|² / s²)

    by reweighted least squares from m = L† d. Each iteration solves

        m = (L† L + n N diag(1 / (w + c)))⁻¹ L† d,    w = |m|² / max |m|²

    where n is `prewhitening` and c is `scale`, so that s² = c max |m|² and mu = n N / c. It stops
    early once d† L m, the part of the weighted cost that depends on m, changes by under 0.01 %.

    The papers treat each frequency alone. To keep aliases out, this project also uses the
    (moveout,) `lower_power` p found at lower frequencies: w becomes sqrt((w + c) p / max p).
    """
    model, explained = operator.conj().T @ data, 0.0
    for _ in range(iterations):
        weights = np.abs(model) ** 2 / np.max(np.abs(model) ** 2)
        if lower_power is not None:
            weights = np.sqrt((weights + scale) * lower_power / lower_power.max())
        model = least_squares_model(operator, data, prewhitening / (weights + scale))
        before, explained = explained, np.vdot(data, operator @ model).real
        if abs(explained - before) < 1e-4 * explained:
            break
    return model


def data_density(signal: Floats, noise: Floats) -> Floats:
    """The density of signal plus independent noise, p_d = p_s * p_n (equation 3.2).

    A density is (bin,) probabilities over an odd number of equal amplitude bins, with zero
    amplitude in the middle one. Amplitudes are counted in bins.
    """
    return np.convolve(signal, noise, "same")


def expected_signal(signal: Floats, noise: Floats) -> Floats:
    """Harlan's estimate of the signal in a sample of amplitude d, for each bin d (equation 3.3):

    E(s | d) = sum_x x p_s(x) p_n(d - x) / p_d(d)
    """
    amplitudes = np.arange(len(signal)) - len(signal) // 2
    return _ratio(np.convolve(amplitudes * signal, noise, "same"), data_density(signal, noise))


def reliability(signal: Floats, noise: Floats, tolerance: float) -> Floats:
    """For each bin d, the probability that the signal is within the fraction c = `tolerance` of
    its estimate e = E(s | d) (equation 3.7):

        reliability(d) = sum over x from e - c |e| to e + c |e| of p_s(x) p_n(d - x) / p_d(d)

    A bin that the interval covers in part counts in part.
    """
    x = np.arange(len(signal)) - len(signal) // 2
    within = np.zeros(len(signal))
    for bin_, estimate in enumerate(expected_signal(signal, noise)):
        low, high = estimate - tolerance * abs(estimate), estimate + tolerance * abs(estimate)
        covered = np.clip(np.minimum(x + 0.5, high) - np.maximum(x - 0.5, low), 0, 1)
        within[bin_] = np.convolve(covered * signal, noise, "same")[bin_]
    return _ratio(within, data_density(signal, noise))


def fk_fan(
    gather: Floats, spacing: float, interval: float, slopes: Sequence[float], gains: Sequence[float]
) -> Floats:
    """A gather whose traces are `spacing` apart, filtered by dip (section 4.2.2):

        filtered(k, f) = G(-k / f) D(k, f)

    An event t = tau + p x lies on the line k = -p f of the 2-D spectrum D. The gain G is
    interpolated linearly between `gains` at the increasing `slopes` p, in s per unit of offset.
    """
    traces, samples = gather.shape
    padded = (4 * traces, 4 * samples)
    wavenumbers = np.fft.fftfreq(padded[0], spacing)[:, None]
    frequencies = np.maximum(np.fft.rfftfreq(padded[1], interval), 1e-9)
    gain = np.interp(-wavenumbers / frequencies, slopes, gains)
    plane = np.fft.rfft2(gather.astype(float), padded)
    return np.fft.irfft2(gain * plane, padded)[:traces, :samples]


def wiener_prediction(trace: Floats, lags: Integers, prewhitening: float) -> Floats:
    """What Wiener's filter predicts of a (time,) trace d from its samples `lags` earlier, as
    in standard predictive deconvolution. The trace minus this is the deconvolved trace.

        prediction(t) = sum_j r_j d(t - lag_j),    (R + n A(0) I) r = a

    A is the autocorrelation of d, R[i, j] = A(lag_i - lag_j), a[i] = A(lag_i), and n is the
    fraction `prewhitening`.
    """
    delayed, normal, right = _prediction_system(trace, lags)
    weights = np.linalg.solve(normal + prewhitening * np.eye(len(lags)), right)
    return weights @ delayed


def sharp_prediction(trace: Floats, lags: Integers, gamma: float) -> Floats:
    """As `wiener_prediction`, for Sharp Deconvolution (Biryulina and Ryzhikov, equation 7). Its
    filter minimises |d - r * d|² + gamma |S r|² with S = R^(-1/2), so

        (R + gamma R⁻¹) r = a

    The autocorrelation is scaled to A(0) = 1, so that gamma has no unit.
    """
    delayed, normal, right = _prediction_system(trace, lags)
    weights = np.linalg.solve(normal + gamma * np.linalg.inv(normal), right)
    return weights @ delayed


def surface_multiples(primaries: Complexes, data: Complexes) -> Complexes:
    """The surface multiples of a line, but for their wavelet (Berkhout and Verschuur 1997). All
    three are (frequency, receiver, source), with sources and receivers at the same even places:

        M(r, s) = sum over k of P(r, k) D(k, s)
    """
    return primaries.astype(complex) @ data


def _prediction_system(trace: Floats, lags: Integers) -> tuple[Floats, Floats, Floats]:
    """The (lag, time) delayed copies of `trace`, and R and a, both divided by A(0)."""
    padded = np.pad(trace.astype(float), (0, lags.max()))
    delayed, energy = np.array([np.roll(padded, lag) for lag in lags]), padded @ padded
    return delayed[:, : len(trace)], delayed @ delayed.T / energy, delayed @ padded / energy


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, or zero where the denominator is zero."""
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)
