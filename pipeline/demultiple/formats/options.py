"""What a user can say about a seismic file, overriding what it declares."""

from __future__ import annotations

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from demultiple.arrays import Floats, Integers
from demultiple.errors import unknown
from demultiple.formats import kinds
from demultiple.formats.option_help import HELP
from demultiple.settings import Settings

MAX_SAMPLES = 1_000_000
MAX_FOLD = 100_000

SAMPLE_FORMAT_NAMES = {
    1: "ibm",
    2: "int32",
    3: "int16",
    5: "ieee",
    6: "ieee64",
    7: "int24",
    8: "int8",
    9: "int64",
    10: "uint32",
    11: "uint16",
    12: "uint64",
    15: "uint24",
    16: "uint8",
}
WORD_TYPES = {
    "int16": "i2",
    "int32": "i4",
    "uint16": "u2",
    "uint32": "u4",
    "float32": "f4",
    "ibm32": "ibm",
}
GEOMETRY_WORDS = {
    "cmp": "21:int32",
    "offset": "37:int32",
    "scalar": "71:int16",
    "source_x": "73:int32",
    "source_y": "77:int32",
    "receiver_x": "81:int32",
    "receiver_y": "85:int32",
    "cdp_x": "181:int32",
    "cdp_y": "185:int32",
    "inline": "189:int32",
    "crossline": "193:int32",
    "shot_point": "197:int32",
}
_FIELD_RECORD = "9:int32"
_ALIASES = {"cdp": "cmp", "xline": "crossline", "iline": "inline"}


class ReadOptions(Settings):
    """Overrides for what SEG-Y and SU files declare, needed only if `info` reads them wrongly.

    Each is the command's option of the same name, and takes the same values. `headers` is a
    dictionary of all that ``--header`` gives. What is None comes from the file. Lengths are in the
    survey's unit, and bytes count from 1.

    Examples
    --------
    >>> import demultiple
    >>> options = demultiple.ReadOptions(interval_ms=2, headers={"offset": "37:int32"})
    >>> demultiple.info("line.sgy", read_options=options)["interval_s"]
    0.002
    """

    file_format: Literal["segy", "su"] | None = Field(None, description=HELP["file_format"])
    endian: Literal["big", "little"] | None = Field(None, description=HELP["endian"])
    sample_format: int | str | None = Field(None, description=HELP["sample_format"])
    samples: int | None = Field(None, ge=1, le=MAX_SAMPLES, description=HELP["samples"])
    interval_ms: float | None = Field(None, ge=0.001, le=500, description=HELP["interval_ms"])
    start_ms: float | None = Field(None, ge=-1e6, le=1e6, description=HELP["start_ms"])
    length_unit: Literal["m", "ft"] | None = Field(None, description=HELP["length_unit"])
    whole_traces: bool = Field(False, description=HELP["whole_traces"])
    headers: dict[str, int | str] = Field(default_factory=dict, description=HELP["headers"])
    group_by: Literal["cmp", "bin", "shot"] | None = Field(None, description=HELP["group_by"])
    cmp_spacing: float | None = Field(None, ge=0.001, description=HELP["cmp_spacing"])
    trace_spacing: float | None = Field(None, ge=0.001, description=HELP["trace_spacing"])
    first_offset: float | None = Field(None, description=HELP["first_offset"])
    shot_spacing: float | None = Field(None, description=HELP["shot_spacing"])
    offsets_from: Literal["header", "coordinates"] | None = Field(
        None, description=HELP["offsets_from"]
    )
    offset_scale: float | None = Field(None, gt=0, description=HELP["offset_scale"])
    component: int | str | None = Field(None, description=HELP["component"])
    trace_weights: Literal["apply", "ignore"] | None = Field(
        None, description=HELP["trace_weights"]
    )

    @model_validator(mode="after")
    def _check_spacing(self) -> Self:
        if self.first_offset is not None and not self.trace_spacing:
            raise ValueError("--first-offset needs --trace-spacing")
        if self.shot_spacing == 0 or (self.shot_spacing and self.group_by == "bin"):
            raise ValueError("--shot-spacing cannot be zero, and is for 2-D lines")
        if self.trace_spacing and (self.offsets_from or self.offset_scale):
            raise ValueError("--trace-spacing excludes --offsets-from and --offset-scale")
        if self.offset_scale and self.offsets_from == "coordinates":
            raise ValueError("--offset-scale is for offsets from the header, not the coordinates")
        return self

    @field_validator("component")
    @classmethod
    def _as_kind(cls, given: int | str | None) -> int | str | None:
        name = str(given).lower()
        codes = {kinds.name_of(code): code for code in kinds.COMPONENTS}
        code = int(name) if re.fullmatch(r"[0-9]{1,2}", name) else codes.get(name, 0)
        if 0 < code <= kinds.LAST_CODE and code not in (*kinds.DEAD, *kinds.AUXILIARY):
            return code
        if given is not None and name != kinds.ALL:
            raise unknown("component", given, [*codes, kinds.ALL])
        return None if given is None else name

    @property
    def by_field_record(self) -> bool:
        """Whether the traces are first grouped into shots."""
        return self.group_by == "shot" or bool(self.shot_spacing)

    @classmethod
    def label(cls) -> str:
        return "input"

    @field_validator("sample_format")
    @classmethod
    def _as_code(cls, given: int | str | None) -> int | None:
        for code, name in SAMPLE_FORMAT_NAMES.items():
            if str(given).lower() in (str(code), name):
                return code
        if given is not None:
            raise unknown("sample format", given, SAMPLE_FORMAT_NAMES.values())
        return None

    @field_validator("headers")
    @classmethod
    def _as_byte_and_type(cls, given: dict[str, int | str]) -> dict[str, str]:
        words = {}
        for typed, place in given.items():
            name = _ALIASES.get(typed.lower(), typed.lower())
            if name not in GEOMETRY_WORDS:
                raise unknown("header", typed, GEOMETRY_WORDS)
            byte, _, kind = str(place).lower().partition(":")
            kind = kind or GEOMETRY_WORDS[name].partition(":")[2]
            if kind not in WORD_TYPES:
                raise unknown("header type", kind, WORD_TYPES)
            last = 241 - int(kind[-2:]) // 8
            if not re.fullmatch(r"[0-9]{1,3}", byte) or not 1 <= int(byte) <= last:
                raise ValueError(f"{name} must start at a byte from 1 to {last}")
            words[name] = f"{int(byte)}:{kind}"
        return words

    def spaced(self, place: Integers) -> Floats:
        """The offsets that `trace_spacing` and `first_offset` give a gather's traces.

        Parameters
        ----------
        place : (trace,) array of int
            Each trace's position among those of its gather in the file, from 0.
        """
        spacing = self.trace_spacing or 0.0
        return (spacing if self.first_offset is None else self.first_offset) + spacing * place

    def word(self, name: str) -> tuple[int, str]:
        """The first byte and the numpy type of a header word.

        Parameters
        ----------
        name : str
            One that `headers` takes, such as "cmp" or "offset".
        """
        by_shot = name == "cmp" and self.by_field_record
        usual = _FIELD_RECORD if by_shot else GEOMETRY_WORDS[name]
        byte, _, kind = str(self.headers.get(name, usual)).partition(":")
        return int(byte), WORD_TYPES[kind]
