"""What `export` writes, and in which form."""

from argparse import Action
from collections.abc import Callable

from demultiple.cli.arguments import whole_range


def add_export_options(add: Callable[..., Action]) -> None:
    add(
        "product",
        choices=("primaries", "multiples", "noise", "stack", "velocity"),
        help="what to write; noise is what denoise took, and velocity a trace of RMS velocities "
        "for each CMP",
    )
    add(
        "--angles",
        metavar="A:B",
        help="stack only the angles of incidence from A to below B, in degrees",
    )
    add(
        "--offset-range",
        metavar="A:B",
        help="stack only the absolute offsets from A to below B, in the survey's unit",
    )
    add("--ibm", action="store_true", help="write IBM floats instead of IEEE")
    add("--nmo", action="store_true", help="write the gathers NMO-corrected")
    add(
        "--endian",
        choices=("big", "little"),
        help="byte order; default: big, but SU made from SU input keeps the input's",
    )
    add(
        "--offsets",
        type=whole_range,
        metavar="FIRST:LAST:STEP",
        help="estimate the gathers at these offsets, by a Radon transform",
    )
