"""Writes picks in forms that `read_picks` and other programs read."""

from demultiple.velocity import VelocityField


def as_par(field: VelocityField) -> str:
    """A Seismic Unix par file, in seconds. The functions must be placed by CMP."""
    numbers = [str(function.cmp) for function in field.functions if function.cmp is not None]
    lines = [f"cdp={','.join(numbers)}"] * bool(numbers)
    for function in field.functions:
        for key, values in zip(("tnmo", "vnmo"), function.arrays(), strict=True):
            lines.append(f"{key}={','.join(f'{value:.8g}' for value in values)}")
    return "\n".join(lines) + "\n"


def as_table(field: VelocityField, length_unit: str | None) -> str:
    """CSV, with the units in the header."""
    place = "inline,crossline" if field.by_bin else "cmp"
    lines = [f"{place},time (s),velocity" + f" ({length_unit}/s)" * bool(length_unit)]
    for function in field.functions:
        where = ",".join(map(str, function.place if field.by_bin else function.place[1:]))
        lines += [f"{where},{t:.8g},{v:.8g}" for t, v in zip(*function.arrays(), strict=True)]
    return "\n".join(lines) + "\n"
