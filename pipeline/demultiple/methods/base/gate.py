"""The top and the bottom of the time gate in which a separator acts, as a user writes them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

WATER_BOTTOM = "water-bottom"
TOP, BOTTOM = LIMITS = "gate_top", "gate_bottom"

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_TIME = rf"(?P<time>{_NUMBER})\s*(?P<unit>m?s)?"
_ALONE = re.compile(rf"(?P<sign>[+-]?){_TIME}", re.IGNORECASE)
_ON_HORIZON = re.compile(
    rf"(?:(?P<factor>{_NUMBER})\s*\*\s*)?"
    r"(?:(?P<water>water[-_ ]?bottom)|(?P<file>.+\.[a-z]\w*))"
    rf"(?:\s*(?P<sign>[+-])\s*{_TIME})?",
    re.IGNORECASE,
)
_FORM = (
    "give a time in s, a horizon, or a horizon plus a time: 1.2, water-bottom+0.3, "
    "2*water-bottom or chalk.csv-0.05"
)


class Limit(NamedTuple):
    """The zero-offset time `factor` * `horizon` + `shift`, in s. The horizon is `WATER_BOTTOM`, the
    location of a file, or None."""

    horizon: str | None
    factor: float
    shift: float

    @staticmethod
    def of(given: float | str) -> Limit:
        """Raises ValueError."""
        text = str(given).strip()
        if not (match := _ALONE.fullmatch(text) or _ON_HORIZON.fullmatch(text)):
            raise ValueError(_FORM)
        parts = {name: part for name, part in match.groupdict().items() if part}
        shift = float(parts.get("sign", "") + parts.get("time", "0"))
        shift /= 1e3 if parts.get("unit", "").lower() == "ms" else 1
        factor = float(parts.get("factor", 1))
        if not math.isfinite(shift + factor):
            raise ValueError(_FORM)
        return Limit(WATER_BOTTOM if "water" in parts else parts.get("file"), factor, shift)

    @property
    def file(self) -> str | None:
        return None if self.horizon == WATER_BOTTOM else self.horizon

    def as_setting(self) -> float | str:
        if self.horizon is None:
            return self.shift
        factor = f"{self.factor:.12g}*" if self.factor != 1 else ""
        return factor + self.horizon + (f"{self.shift:+.12g}" if self.shift else "")


def relocated(setting: Any, locate: Callable[[str], str]) -> Any:
    """A top or a bottom, with any file in it where `locate` says. What is no such setting is left
    for the step to refuse."""
    try:
        limit = Limit.of(setting)
    except ValueError:
        return setting
    return limit._replace(horizon=locate(limit.file)).as_setting() if limit.file else setting


def _checked(given: Any) -> float | str | None:
    return None if given is None else Limit.of(given).as_setting()


LimitSetting = Annotated[float | str | None, BeforeValidator(_checked)]
