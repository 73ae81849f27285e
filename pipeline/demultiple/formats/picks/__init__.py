"""Velocity picks in any of the usual forms, told apart by their content."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.files.textfiles import encoding_of, read_text
from demultiple.formats.picks import units
from demultiple.formats.picks.cards import is_cards, read_cards
from demultiple.formats.picks.cube import read_cube
from demultiple.formats.picks.par import is_par, read_par
from demultiple.formats.picks.places import Way, ways_to_place
from demultiple.formats.picks.promax import is_promax, read_promax
from demultiple.formats.picks.raw import Place, RawPicks
from demultiple.formats.picks.saved import PicksFile, SavedPicks
from demultiple.formats.picks.table import read_table
from demultiple.formats.picks.zigzags import second_function
from demultiple.velocity import VelocityField, VelocityFunction
from demultiple.velocity.corrections import CorrectedField

MAX_PICKS_BYTES = 256 * 2**20
_ESSO_CARD = re.compile(r"^V2[^,;\t\n]{20,}$", re.MULTILINE)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Picks:
    """Picks as the file has them: sorted (times, velocities) in the file's units, and the `ways`
    in which their places can be understood, which are `guessed` if the file does not name them."""

    name: str
    form: str
    functions: list[tuple[Floats, Floats]]
    ways: list[Way]
    guessed: bool
    time_unit: str | None = None
    velocity_unit: str | None = None

    @staticmethod
    def read(path: storage.PathLike) -> Picks:
        location = storage.locate(path)
        name = storage.shown(location)
        if is_text(location):
            raw = _read_text(read_text(location, MAX_PICKS_BYTES, only_ascii_matters=True), name)
            functions = {place: _sorted(raw, place) for place in raw.functions}
        else:
            velocities, times, unit = read_cube(location)
            raw = RawPicks(name, "velocity cube", "s", unit)
            functions = {place: (times, trace) for place, trace in velocities.items()}
        ways = ways_to_place(list(functions), raw.form, name)
        declared = raw.time_unit, raw.velocity_unit
        return Picks(name, raw.form, list(functions.values()), *ways, *declared)

    def readings(self, length_unit: str | None, velocity_unit: str | None) -> list[units.Reading]:
        """The units that the velocities may have, the likeliest first."""
        slowest = float(min(velocities.min() for _, velocities in self.functions))
        fastest = float(max(velocities.max() for _, velocities in self.functions))
        return units.velocity_readings(
            self.name, slowest, fastest, self.velocity_unit, velocity_unit, length_unit
        )

    def time_unit_for(self, record: float | None) -> tuple[str, str]:
        latest = max(np.abs(times).max() for times, _ in self.functions)
        first = min(times[times > 0].min(initial=latest) for times, _ in self.functions)
        return units.time_unit(self.name, first, latest, self.time_unit, record)

    def field(
        self, reading: units.Reading, record: float | None = None
    ) -> tuple[VelocityField, str]:
        """The picks in seconds and the survey's unit per second, and how they were read.
        `record` is the time in s at which the survey's traces end."""
        time, reason = self.time_unit_for(record)
        curves = [
            (times / 1000 if time == "ms" else times, (reading.factor * v.astype(float)).round(6))
            for times, v in self.functions
        ]
        likeliest, *others = (
            [VelocityFunction(*curve, **place) for curve, place in zip(curves, way, strict=True)]
            for way in self.ways
        )
        alternatives = [VelocityField(functions) for functions in others]
        return VelocityField(likeliest, alternatives=alternatives, guessed=self.guessed), (
            f"{self.form}, {len(curves):,} function{'s' * (len(curves) > 1)}; times in {time} "
            f"(by {reason}), velocities in {reading.unit} (by {reading.reason})"
            + f", converted to the survey's {reading.survey}/s"
            * reading.converts
        )

    def without_gathers(
        self, length_unit: str | None, velocity_unit: str | None
    ) -> tuple[VelocityField, str]:
        """As `field`, in the likeliest units, with a warning if those are in doubt."""
        likeliest, *others = self.readings(length_unit, velocity_unit)
        if others and likeliest.converts:
            log.warning(
                "%s: the velocities are taken for %s by their size, but may be %s. A run tells by "
                "the gathers' moveout; here, --velocity-unit says which",
                self.name,
                likeliest.unit,
                others[0].unit,
            )
        return self.field(likeliest)


def read_picks(
    path: storage.PathLike, length_unit: str | None = None, velocity_unit: str | None = None
) -> VelocityField:
    r"""Read velocity picks in any known form, which is told by the file's content.

    Parameters
    ----------
    path : path or URL
        A Seismic Unix parameter file, HANDVEL, VFUNC or VELF cards, ProMAX entries, a table, a
        SEG-Y cube of RMS velocities, or the picks.json that the viewer saves.
    length_unit : {"m", "ft"}, optional
        The survey's unit of length, to which the velocities are converted. By default they keep
        that of the picks.
    velocity_unit : {"m/s", "km/s", "ft/s", "kft/s"}, optional
        The unit of the velocities in a file of picks. By default the file or their size tells.

    Returns
    -------
    VelocityField
        The picks, with times in s and velocities in `length_unit` per second.

    Examples
    --------
    >>> import demultiple
    >>> from pathlib import Path
    >>> _ = Path("picks.csv").write_text("cmp,time,velocity\n1,500,1.5\n1,2000,2.4\n")
    >>> demultiple.read_picks("picks.csv").functions[0].arrays()  # from ms and km/s
    (array([0.5, 2. ]), array([1500., 2400.]))
    """
    location = storage.locate(path)
    field, reading = read_without_gathers(location, length_unit, velocity_unit)
    log.info("%s: %s", storage.shown(location), reading)
    return field


def read_without_gathers(
    location: str, length_unit: str | None, velocity_unit: str | None
) -> tuple[VelocityField, str]:
    """As `read_picks`, with words on how they were read."""
    if not SavedPicks.are_at(location):
        return Picks.read(location).without_gathers(length_unit, velocity_unit)
    saved = SavedPicks.read(location)
    saved.check_units(storage.shown(location), length_unit, velocity_unit)
    base = saved.base
    if isinstance(base, PicksFile):
        base = Picks.read(base.location).without_gathers(saved.length_unit, base.velocity_unit)[0]
    return CorrectedField(base, saved.corrections), str(saved)


def _read_text(text: str, name: str) -> RawPicks:
    cards = _ESSO_CARD.findall(text[:4096])
    if len(cards) > 2 and not re.search("time|twt", text[:4096], re.IGNORECASE):
        raise InputError(
            f"{name} seems to be in the form ESSO V2, which is not read. Save it as a table with "
            "a header such as line, sp, time, vrms"
        )
    forms = ((is_par, read_par), (is_cards, read_cards), (is_promax, read_promax))
    raw = next((read for is_form, read in forms if is_form(text)), read_table)(text, name)
    if not raw.functions:
        raise InputError(f"{name} holds no velocity picks")
    return raw


def is_text(location: str) -> bool:
    storage.size_of(location)
    return encoding_of(storage.read_range(location, 0, 4096)) is not None


def _sorted(raw: RawPicks, place: Place) -> tuple[Floats, Floats]:
    if line := second_function(raw.functions[place]):
        raise raw.error(
            line, "a second function starts here, and no place tells it from the one before"
        )
    by_time: dict[float, float] = {}
    for time, velocity, line in raw.functions[place]:
        if by_time.setdefault(time, velocity) != velocity:
            raise raw.error(
                line, f"two velocities, {by_time[time]:g} and {velocity:g}, at the time {time:g}"
            )
    times, velocities = np.array(sorted(by_time.items())).T
    return times, velocities
