"""What the words of trace headers mean."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demultiple import places
from demultiple.arrays import Bytes, Flags, Floats, Integers
from demultiple.formats import kinds, words
from demultiple.formats.layout import Layout
from demultiple.formats.options import ReadOptions
from demultiple.formats.words import LAST_COMMON_BYTE, Trace
from demultiple.units import FOOT


@dataclass(frozen=True)
class HeaderReader:
    """The meaning of (trace, byte) headers, given a file's layout and the user's options."""

    layout: Layout
    options: ReadOptions

    def geometry(self, headers: Bytes, name: str) -> Floats:
        """A geometry word, unscaled. SU has none past byte 180 unless the user says where."""
        byte, kind = self.options.word(name)
        if (
            byte > LAST_COMMON_BYTE
            and self.layout.kind == "su"
            and name not in self.options.headers
        ):
            return np.zeros(len(headers), np.int64)
        values = np.nan_to_num(self.layout.word(headers, byte, kind), posinf=0, neginf=0)
        if name == "cmp" and self.options.by_field_record:
            return self._extended(headers, "record", values, unless="cmp")
        return self._extended(headers, name, values) if name in ("cmp", "offset") else values

    def coordinates(self, headers: Bytes, of: str) -> Floats:
        """(trace, 2) X and Y of the "source", "receiver" or "cdp", in the unit that `units` gives.
        Degrees, minutes and seconds become decimal degrees."""
        scalar = self.geometry(headers, "scalar")
        names = f"{of}_x", f"{of}_y"
        scaled = (words.scaled(self.geometry(headers, name), scalar) for name in names)
        found = np.stack(list(map(self._extended, (headers, headers), names, scaled)), 1)
        packed = self.units(headers) == places.DEGREES_MINUTES_SECONDS
        found[packed] = places.decimal_degrees(found[packed])
        return found

    def units(self, headers: Bytes) -> Integers:
        """SEG-Y's code for the unit of the coordinates."""
        code = self.layout.word(headers, Trace.CoordinateUnits, "i2")
        return np.where((code > places.LENGTH) & (code <= 4), code, places.LENGTH)

    def positions(self, headers: Bytes) -> tuple[Floats, Floats]:
        """(trace, 2) source and receiver coordinates; zero where they are angles, not lengths."""
        lengths = (self.units(headers) == places.LENGTH)[:, None]
        source, receiver = (self.coordinates(headers, end) for end in ("source", "receiver"))
        return source * lengths, receiver * lengths

    def distances(self, headers: Bytes) -> Floats:
        """From source to receiver by their coordinates, in the survey's unit of length."""
        source, receiver = (self.coordinates(headers, end) for end in ("source", "receiver"))
        units, found = self.units(headers), np.hypot(*(receiver - source).T)
        if (angles := units != places.LENGTH).any():
            ends = (places.degrees(end[angles], units[angles]) for end in (source, receiver))
            unit = FOOT if self.layout.length_unit == "ft" else 1
            found[angles] = places.metres_between(*ends) / unit
        # Rounded, so that gathers with one pattern keep it wherever on the map they lie.
        return found.round(4)

    def precision(self, headers: Bytes) -> Floats:
        """The smallest step that the coordinates can take. Angles count as whole lengths."""
        step = words.scaled(np.ones(len(headers)), self.geometry(headers, "scalar"))
        exact = self.layout.extension_word(headers, "receiver_x") != 0
        exact |= self.options.word("receiver_x")[1] in ("f4", "ibm")
        return np.where(self.units(headers) == places.LENGTH, step * ~exact, 1)

    def offsets(self, headers: Bytes, from_coordinates: bool) -> Floats:
        """Distances between coordinates take the sign of the offset word."""
        word = self.geometry(headers, "offset").astype(np.float64)
        if from_coordinates:
            return np.where(word < 0, -1, 1) * self.distances(headers)
        return (word * self.options.offset_scale).round(6) if self.options.offset_scale else word

    def shot_points(self, headers: Bytes) -> Floats:
        usual = "shot_point" not in self.options.headers
        scalar = self.layout.word(headers, Trace.ShotPointScalar, "i2") * usual
        return words.scaled(self.geometry(headers, "shot_point"), scalar)

    def kinds(self, headers: Bytes) -> Integers:
        return kinds.kinds_of(self.layout.word(headers, Trace.TraceIdentificationCode, "i2"))

    def seismic(self, headers: Bytes) -> Flags:
        """False for traces that are flagged dead, or are `set_aside`."""
        return kinds.is_wanted(self.kinds(headers), self.options.component)

    def set_aside(self, headers: Bytes) -> Flags:
        """True for auxiliary traces and components that were not chosen. Only export uses them."""
        return ~(self.seismic(headers) | np.isin(self.kinds(headers), kinds.DEAD))

    def delays(self, headers: Bytes) -> Floats:
        """The recording delays, in s."""
        return words.delays_ms(headers, self.layout.kind, self.layout.endian) / 1e3

    def stated_lengths(self, headers: Bytes) -> Integers:
        stated = self.layout.word(headers, Trace.TRACE_SAMPLE_COUNT, "u2")
        return self._extended(headers, "samples", stated).astype(np.int64)

    def credible(self, headers: Bytes) -> Flags:
        """False where a header misstates its trace's length. Its delay is then not trusted. A
        wrong length that the file's headers share does not count."""
        stated = self.stated_lengths(headers)
        right = (stated == 0) | (stated % 2**16 == self.lengths(headers) % 2**16)
        return right | (stated == self.layout.stated_samples)

    def lengths(self, headers: Bytes) -> Integers:
        """How many samples each trace has in the file."""
        if self.layout.lengths_vary:
            return self.stated_lengths(headers)
        return np.full(len(headers), self.layout.samples)

    def _extended(self, headers: Bytes, name: str, values: Floats, unless: str = "") -> Floats:
        """The extension header's word where that is not zero, unless the user placed the word."""
        if not self.layout.extended or (unless or name) in self.options.headers:
            return values
        extension = self.layout.extension_word(headers, name)
        return np.where(extension != 0, extension, values)


@dataclass(frozen=True)
class SurveyHeaders:
    """Reads headers that come from several files. `ends` (file,) counts the traces up to the end
    of each file."""

    readers: tuple[HeaderReader, ...]
    ends: Integers

    @staticmethod
    def of_store(attributes: Mapping[str, Any]) -> SurveyHeaders:
        options, sources = ReadOptions(**attributes["read_options"]), attributes["sources"]
        readers = (HeaderReader(Layout.of_source(source), options) for source in sources)
        return SurveyHeaders(tuple(readers), np.cumsum([source["traces"] for source in sources]))

    def read(
        self,
        meaning: Callable[[HeaderReader, Bytes], NDArray[Any]],
        headers: Bytes,
        index: Integers,
    ) -> NDArray[Any]:
        """(trace, ...) the `meaning` of the headers of the traces at `index` in the input."""
        files = np.searchsorted(self.ends, index, "right")
        numbers = np.unique(files) if len(files) else [0]
        parts = [meaning(self.readers[number], headers[files == number]) for number in numbers]
        return np.concatenate(parts)[files.argsort(kind="stable").argsort()]
