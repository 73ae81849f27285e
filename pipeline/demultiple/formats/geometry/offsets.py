"""Chooses between the two things that headers say of an offset: its word and the coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Flags, Floats
from demultiple.formats.geometry.findings import Findings
from demultiple.formats.geometry.sorting import CmpIndex
from demultiple.formats.scan import Scan
from demultiple.formats.survey_files import SurveyFiles
from demultiple.formats.time_axis import TimeAxis
from demultiple.units import FOOT

# The longest offset over the time of the last sample is a speed. No wave in the crust is faster
# than the first of these, in m/s, and no spread is so short that it falls below the second.
_FASTEST, _SLOWEST = 8000, 3
_HALF_THE_EARTH = 2e7  # m
_MOST = 0.9  # the fraction of traces that must agree


@dataclass(frozen=True)
class OffsetChoice:
    """`span` has the lowest and the highest offset. `coordinates_hold` says whether the
    coordinates give the offsets that were chosen, at least to a constant scale."""

    from_coordinates: bool
    span: tuple[float, float]
    decided_by: str
    coordinates_hold: bool = True


def choose_offsets(
    files: SurveyFiles, scan: Scan, index: CmpIndex, axis: TimeAxis, found: Findings
) -> OffsetChoice:
    options = files.options
    if not np.isfinite(scan.low["offset"]):
        return OffsetChoice(False, (0.0, 0.0), "nothing: there is no seismic trace")
    if options.trace_spacing:
        spaced = options.spaced(np.array([0, index.seismic_fold.max() - 1]))
        given = spaced if index.offsets is None else index.offsets
        span = float(np.nanmin(given)), float(np.nanmax(given))
        return OffsetChoice(False, span, "the order of the traces", False)
    evidence = _Evidence(files, scan, axis.start + axis.samples * axis.interval, found)
    choice = evidence.choose()
    if not evidence.disputed:
        evidence.check_size(choice)
    return choice


class _Evidence:
    def __init__(self, files: SurveyFiles, scan: Scan, last_time: float, found: Findings) -> None:
        self._options, self._unit, self._scan = files.options, files.length_unit, scan
        self._found, self.disputed = found, False
        self._last_time = max(last_time, files.longest * files.interval)
        self._metre = 1 / FOOT if self._unit == "ft" else 1
        self._word = OffsetChoice(
            False,
            self._span("offset"),
            f"the offset word at byte {files.options.word('offset')[0]}",
        )
        self._coordinates = OffsetChoice(True, self._span("signed_distance"), "the coordinates")

    def choose(self) -> OffsetChoice:
        scan, options = self._scan, self._options
        if options.offsets_from == "coordinates":
            if not scan.has_coordinates:
                self._dispute(
                    "--offsets-from coordinates needs source and receiver coordinates, and the "
                    "headers have none; if they are in other bytes, give --header source_x=BYTE"
                )
            return replace(self._coordinates, decided_by="the override, from the coordinates")
        if scan.is_zero("offset"):
            return self._without_word()
        if options.offsets_from or options.offset_scale:
            holds = scan.has_coordinates and self._agreeing(1).mean() >= _MOST
            return replace(self._word, decided_by="the override", coordinates_hold=holds)
        if not scan.has_coordinates:
            return self._word
        # Where the word is as close as the coordinates can tell, it is the cleaner of the two.
        if 1.5 * scan.high["precision"] < scan.high["misfit"] < 1 and self._word_is_whole():
            return replace(self._coordinates, decided_by="the coordinates, which the word rounds")
        if (fraction := self._agreeing(1).mean()) < _MOST:
            return self._settle()
        if fraction < 1:
            self._found.warnings.append(
                f"on about {1 - fraction:.0%} of the traces, the offset word and the coordinates "
                "disagree. The word is used; --offsets-from settles it"
            )
        return replace(
            self._word, decided_by=f"{self._word.decided_by}, as the coordinates confirm"
        )

    def check_size(self, choice: OffsetChoice) -> None:
        longest = max(map(abs, choice.span))
        said = f"the offsets run from {choice.span[0]:.10g} to {choice.span[1]:.10g}"
        if longest > _HALF_THE_EARTH:
            remedy = "the coordinates or their scalar are wrong"
            if not choice.from_coordinates:
                remedy = self._as_floats(choice)
            self._dispute(f"{said}, which no survey has: {remedy}")
        elif longest > self._farthest_possible and not (
            self._options.offsets_from or self._options.offset_scale
        ):
            self._found.warnings.append(
                f"{said}, farther than any wave travels by the last sample at {self._last_time:g} "
                "s. If they are in another unit, give --offset-scale or --length-unit"
            )

    def _without_word(self) -> OffsetChoice:
        if self._scan.has_coordinates and not self._options.offsets_from:
            self._found.warnings.append(
                "the offsets are zero everywhere: taking them from the coordinates"
            )
            return self._coordinates
        missing = " and there are no coordinates to take them from" * (
            not self._options.offsets_from
        )
        self._dispute(
            f"the offsets are all zero{missing}; if they are in other bytes, give --header "
            "offset=BYTE, or else --trace-spacing"
        )
        return self._word

    def _settle(self) -> OffsetChoice:
        """The word and the coordinates disagree, so one of them must be impossible."""
        word, distance = self._scan.pairs.T
        ratio = (
            float(np.median(word[distance > 0] / distance[distance > 0])) if distance.any() else 0
        )
        constant = bool(ratio > 0 and self._agreeing(ratio).mean() >= _MOST)
        longest = self._scan.largest("offset"), self._scan.largest("distance")
        mismatch = (
            f"the offset word reaches {longest[0]:.10g}, but the coordinates put source and "
            f"receiver up to {longest[1]:.10g} apart"
            + f", a constant ratio of {ratio:.4g}"
            * constant
        )
        possible = [
            _SLOWEST * self._last_time * self._metre < x <= self._farthest_possible for x in longest
        ]
        reason = "the other cannot fit the length of the record"
        if constant and np.isclose(abs(np.log(ratio)), -np.log(FOOT), atol=0.02):
            in_feet = [ratio > 1, ratio < 1]
            possible = [self._unit == ("ft" if feet else "m") for feet in in_feet]
            mismatch += ", as between feet and metres"
            reason = f"the survey's --length-unit is {self._unit}"
        elif (
            constant
            and ratio < 0.11
            and np.isclose(np.log10(ratio), round(np.log10(ratio)), atol=0.01)
        ):
            possible, reason = [True, False], "the coordinates seem to lack their scalar"
        if sum(possible) != 1:
            scale = f", or --offset-scale {1 / ratio:.4g}" if constant else ""
            self._dispute(
                f"{mismatch}. Say which is right with --offsets-from header or --offsets-from "
                f"coordinates{scale}"
            )
            return replace(self._word, coordinates_hold=False)
        choice = (
            replace(self._word, coordinates_hold=constant) if possible[0] else self._coordinates
        )
        self._found.warnings.append(
            f"{mismatch}. Using {choice.decided_by}, since {reason}; --offsets-from settles it"
        )
        return replace(choice, decided_by=f"{choice.decided_by}, since {reason}")

    def _agreeing(self, ratio: float) -> Flags:
        """Offsets may be nominal, as along a feathered cable, so they need agree only roughly."""
        word, distance = self._scan.pairs.T
        slack = 0.02 * np.median(distance) + self._scan.low["precision"] * 1.5 + 1 / ratio
        return np.abs(word / ratio - distance) <= 0.1 * distance + slack

    def _as_floats(self, choice: OffsetChoice) -> str:
        byte, kind = self._options.word("offset")
        remedy = "if they are in other bytes or units, give --header offset=BYTE or --offset-scale"
        if kind != "i4" or self._options.offset_scale:
            return remedy
        with np.errstate(invalid="ignore"):
            floats: Floats = np.abs(np.array(choice.span).astype("i8").astype("i4").view("f4"))
        if not 0.01 < floats.max() < _HALF_THE_EARTH:
            return remedy
        return (
            f"the word seems to hold floats, such as {floats[0]:.6g} and {floats[1]:.6g}. Give "
            f"--header offset={byte}:float32, or offset={byte}:ibm32 if they are IBM floats"
        )

    @property
    def _farthest_possible(self) -> float:
        return _FASTEST * self._last_time * self._metre

    def _word_is_whole(self) -> bool:
        return not (self._scan.pairs[:, 0] % 1).any()

    def _span(self, name: str) -> tuple[float, float]:
        return self._scan.low[name], self._scan.high[name]

    def _dispute(self, problem: str) -> None:
        self.disputed = True
        self._found.problems.append(problem)
