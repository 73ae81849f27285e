"""Seconds per reference gather, in memory on one core: the product's steps, and their rivals."""

from dataclasses import replace

import numpy as np
import scipy.fft

from demultiple import Flow
from demultiple.flow import planned_alone
from demultiple.methods import Profile
from demultiple.synthetic import MarineLine
from demultiple.transforms.moveout.mutes import whole_window
from demultiple.transforms.moveout.nmo import Nmo
from demultiple.transforms.radon.fx import Radon
from demultiple.transforms.radon.products import Mixing, multiply_by_real
from demultiple.transforms.spectra import Band
from timing import best_seconds

REFERENCE = MarineLine(cmps=32, fold=100, near_offset=100, spacing=30, peak_hz=25)
RADON = {"min_moveout_ms": -96, "max_moveout_ms": 696, "moveout_step_ms": 8, "max_frequency_hz": 80}


def method_seconds(name, line=REFERENCE, lacking=0, repeats=7):
    """Seconds per gather for one step alone. `lacking` random traces of each gather are dead."""
    model = line.model()
    live = np.ones(model.gathers.live.shape, bool)
    live[:, :lacking] = False
    live[:, :-1] = np.random.default_rng(0).permuted(live[:, :-1], axis=1)
    gathers = replace(model.gathers, live=live)
    profile = Profile.of(gathers)
    flow = Flow.from_dict({"steps": [{name: RADON}]}).resolve(profile)
    corrected, _ = flow.correct(gathers, model.velocity)
    return best_seconds(lambda: flow.steps[0].unwanted(corrected, profile), repeats) / line.cmps


def step_seconds(flow, model):
    """Seconds per gather for a whole flow with its own settings, NMO and stacks included."""
    gathers = model.gathers
    planned = planned_alone(flow, Profile.of(gathers), nmo_applied=False)
    seconds = best_seconds(
        lambda: planned.apply(gathers, model.velocity.at(gathers.cmp, gathers.times)), 2
    )
    return seconds / len(model.gathers)


def nmo_seconds():
    model = REFERENCE.model()
    gathers = model.gathers
    window = whole_window(gathers.live, REFERENCE.samples)

    def there_and_back():
        nmo = Nmo(gathers, model.velocity.at(gathers.cmp, gathers.times))
        nmo.inverse(*nmo.forward(gathers.amplitude, window))

    return best_seconds(there_and_back) / REFERENCE.cmps


def product_seconds():
    """Our product of 32 gathers with a real matrix between two phase factors, for each frequency.
    Then BLAS's with the complex matrix, its own for one gather at a time, which is how it could
    round every gather alike, and its own with the real matrix."""
    random = np.random.default_rng(0)
    left, phases = (random.random((368, rows, 200), "f4").view("c8") for rows in (32, 1))
    real, turned = random.random((368, 100, 100), "f4"), Mixing.turned(phases[:, 0])
    across = phases.swapaxes(1, 2)
    right = np.ascontiguousarray(across * real * phases)
    columns = left.swapaxes(1, 2).copy()  # In this layout a complex array is also a real matrix.
    works = (
        lambda: multiply_by_real(left, turned, real, turned),
        lambda: left @ right,
        lambda: left[:, :, None] @ right[:, None],
        lambda: (real @ (columns * across).view("f4")).view("c8") * across,
    )
    return [best_seconds(work) / 32 for work in works]


def fft_seconds():
    """Ours and scipy's, to the (bin, gather, trace) spectra of the operators and back."""
    traces, band = np.random.default_rng(0).random((100, 1000), "f4"), Band(1152, 368, 0.004)
    spectra = np.empty((368, 32, 100), "c8")

    def ours():
        band.analyse(traces, spectra, 0)
        band.synthesise(spectra, 0)

    def scipys():
        spectra[:, 0] = scipy.fft.rfft(traces, 1152)[:, :368].T
        scipy.fft.irfft(spectra[:, 0].T, 1152)

    return best_seconds(ours, 50), best_seconds(scipys, 50)


def numpy_seconds():
    """Hampson's filter in plain numpy and single precision: solved anew at each frequency, and by
    one matrix for each frequency that is kept for 32 gathers with the same offsets."""
    gathers = REFERENCE.model().gathers
    moveouts, offsets = np.arange(-96, 697, 8, dtype="f4") / 1e3, gathers.offsets[0]
    delays = np.outer((offsets / offsets[-1]) ** 2, moveouts).astype("f4")
    angular = (2 * np.pi * scipy.fft.rfftfreq(1152, 0.004)[:368, None, None]).astype("f4")

    def multiples_of(data):
        operator = np.cos(angular * delays) - np.complex64(1j) * np.sin(angular * delays)
        adjoint = operator.conj().swapaxes(1, 2)
        model = np.linalg.solve(adjoint @ operator + 3 * np.eye(100, dtype="f4"), adjoint @ data)
        return operator @ (model * (moveouts > 0.05)[:, None])

    def filtered(traces, work):
        spectra = np.ascontiguousarray(scipy.fft.rfft(traces, 1152)[..., :368].T)
        return traces - scipy.fft.irfft(work(spectra).T, 1152)[..., :1000]

    kept = multiples_of(np.eye(100, dtype="c8"))
    return (
        best_seconds(lambda: filtered(gathers.amplitude[:1], multiples_of), 2),
        best_seconds(lambda: filtered(gathers.amplitude, kept.__matmul__)) / REFERENCE.cmps,
    )


def pylops_seconds():
    """Time PyLops's parabolic operators, and return (seconds, name, iterations) of the fastest in
    each domain. Each runs CGLS until it has at most a tenth more misfit than our solve,
    and is then applied once more, as it would be to model the multiples."""
    import pylops

    model = REFERENCE.model(1)
    gather = Flow().correct(model.gathers, model.velocity)[0].gathers.amplitude[0]
    offsets, times = model.gathers.offsets[0], model.gathers.times
    moveouts = np.arange(-96, 697, 8) / 1e3
    ours = Radon(offsets, moveouts, len(times), 0.004, max_frequency=80, prewhitening_percent=3)
    misfit = np.linalg.norm(gather - ours.forward(ours.inverse(gather)))

    curvatures, options = moveouts / offsets[-1] ** 2, {"kind": "parabolic", "dtype": "float32"}
    operators = {
        f"FourierRadon2D ({engine})": pylops.signalprocessing.FourierRadon2D(
            times, offsets, curvatures, 1152, flims=(0, 368), engine=engine, **options
        )
        for engine in ("numpy", "numba")
    }
    # Radon2D counts offsets in traces, and wants its curvatures scaled to match.
    operators["Radon2D (numba)"] = pylops.signalprocessing.Radon2D(
        times, offsets, curvatures * REFERENCE.spacing, centeredh=False, engine="numba", **options
    )
    timed = []
    for name, operator in operators.items():

        def solve(iterations, operator=operator):
            panel, *_, costs = pylops.optimization.basic.cgls(
                operator, gather.ravel(), np.zeros(operator.shape[1], "f4"), niter=iterations, tol=0
            )
            operator @ panel
            return costs

        reached = np.flatnonzero(solve(70) <= 1.1 * misfit)
        if len(reached):
            count = int(reached[0])
            timed.append((best_seconds(lambda n=count, f=solve: f(n), 1), name, count))
    domains = ([t for t in timed if t[1].startswith(name)] for name in ("Fourier", "Radon2D"))
    return [min(domain) for domain in domains if domain]
