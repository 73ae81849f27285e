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
