"""Validated settings, with errors that name the key and suggest the nearest one."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from demultiple.errors import InputError, unknown


class Settings(BaseModel):
    """Immutable values, checked when they are made. Wrong ones raise `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for key, value in values.items():
            if key not in fields:
                raise unknown(f"{self.label()} setting", key, fields)
            # YAML reads on, off, yes and no as booleans, which would pass for 1 and 0.
            if isinstance(value, bool) and fields[key].annotation is not bool:
                raise InputError(f"{self.label()}.{key} cannot be {str(value).lower()}")
        try:
            super().__init__(**values)
        except ValidationError as error:
            problem = error.errors()[0]
            reason = problem["msg"].removeprefix("Value error, ")
            if not problem["loc"]:
                raise InputError(f"{self.label()}: {reason}") from None
            key = str(problem["loc"][0])
            given = f" = {values[key]!r}" if key in values else ""
            raise InputError(f"{self.label()}.{key}{given}: {reason}") from None

    @classmethod
    def label(cls) -> str:
        """What messages call this group of settings."""
        return cls.__name__.lower()
