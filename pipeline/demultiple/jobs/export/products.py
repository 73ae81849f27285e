"""What can be exported, with which options, and what the text header says of it."""

from __future__ import annotations

import json
from collections.abc import Sequence

from demultiple.errors import InputError, unknown
from demultiple.formats.picks.cube import cube_title
from demultiple.jobs.export.partial_stack import ANGLES, OFFSETS, StackRange
from demultiple.store.result import NOISE, ResultStore
from demultiple.units import metre_in
from demultiple.version import __version__

GATHERS, SECTIONS = ("primaries", "multiples", "noise"), ("stack", "velocity")
PRODUCTS = GATHERS + SECTIONS
_MOST_OFFSETS = 2000


def check_options(product: str, offsets: Sequence[int] | None, chosen: StackRange | None) -> None:
    if product not in PRODUCTS:
        raise unknown("product", product, PRODUCTS)
    if offsets is not None and (product in SECTIONS or not 2 <= len(offsets) <= _MOST_OFFSETS):
        raise InputError(f"--offsets applies to gathers, and takes 2 to {_MOST_OFFSETS} offsets")
    if chosen and product != "stack":
        raise InputError(f"{chosen.option} applies to the stack, and not to the {product}")


def check_run(result: ResultStore, product: str, flattens: bool, chosen: StackRange | None) -> None:
    """Raise if the run lacks what is needed. An export that `flattens` the gathers needs NMO."""
    if product == "noise" and NOISE not in result.extra_names:
        raise InputError(
            "this run has no noise to export, since its flow has no denoise step. Add one with "
            "--method denoise, or run --flow marine-raw or land-raw"
        )
    if result.velocity(slice(0, 1)) is not None:
        return
    if product == "velocity":
        raise InputError("this run had no velocities to export. Give it --velocity PICKS or auto")
    if chosen and chosen.option == ANGLES:
        raise InputError(
            f"{ANGLES} needs velocities, and this run had none. Give {OFFSETS}, or run the "
            "uncorrected gathers with --velocity"
        )
    if flattens and not result.attrs["nmo_applied"]:
        raise InputError("--nmo and --offsets need velocities, and this run had none")


def notes(result: ResultStore, product: str, nmo: bool, chosen: StackRange | None) -> list[str]:
    """For the text header: what the file holds, and then the flow."""
    title = product + " after NMO" * (nmo and product in GATHERS)
    if chosen:
        title = chosen.title(result.axes.length_unit)
    elif product == "velocity":
        title = cube_title(_velocity_length_unit(result))
    flow = result.attrs["flow"]
    names = ", ".join(name for step in flow["steps"] for name in step)
    lines = [f"demultiple {__version__}: {title}; {names}; max_stretch={flow['max_stretch']:g}"]
    for step in flow["steps"]:
        for name, values in step.items():
            pairs = (
                f"{k}={json.dumps(v, separators=(',', ':'))}"
                for k, v in values.items()
                if v is not None
            )
            lines += [f"{name}: {' '.join(pairs)}"] * bool(values)
    return lines


def _velocity_length_unit(result: ResultStore) -> str:
    """The survey's, or else the one that the run took it to have. Older results do not say."""
    if unit := result.axes.length_unit or result.attrs.get("velocity_length_unit"):
        return str(unit)
    return "m" if metre_in(None, 0, result.velocity(slice(0, 1))) == 1 else "ft"
