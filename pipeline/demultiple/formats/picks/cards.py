"""The card forms HANDVEL, VFUNC and VELF, which hold pairs of time in ms and velocity."""

from __future__ import annotations

import re

from demultiple.formats.picks.raw import NUMBER, Place, RawPicks

_CARD = re.compile(r"^[ \t]*(HANDVEL|VFUNC|VELF)(?=[ \t]*[-0-9]|[ \t]*$)", re.I | re.M)


def is_cards(text: str) -> bool:
    return bool(_CARD.search(text))


def read_cards(text: str, name: str) -> RawPicks:
    picks = RawPicks(name, _CARD.findall(text)[0].upper())
    place: Place | None = None
    for line, content in enumerate(text.split("\n"), 1):
        content = re.split(r"[*#]", content)[0].rstrip()
        card = _CARD.match(content)
        if card and card[1].upper() == "VELF":
            content = content.lstrip()
            if content[5:15].strip():  # a blank CMP continues the card before
                place = (picks.whole(picks.number(content[5:15], line), line),)
            if place is None:
                raise picks.error(line, "a VELF card needs its CMP in columns 6 to 15")
            _add_pairs(picks, place, _fields(content[20:70], 5), line)
        elif card:
            fields = content[card.end() :].split()
            if not fields:
                raise picks.error(line, f"{card[1]} needs a CMP number")
            binned = card[1].upper() == "VFUNC" and len(fields) > 1 and NUMBER.fullmatch(fields[1])
            numbers = fields[: 2 if binned else 1]
            place = tuple(picks.whole(picks.number(field, line), line) for field in numbers)
        elif place is not None and picks.form != "VELF" and content.strip().upper() != "END":
            fields = content.replace(",", " ").split()
            touching = len(fields) % 2 or any(len(field) > 8 for field in fields)
            in_columns = _fields(content[:64], 8)
            if touching and all(NUMBER.fullmatch(field.strip()) for field in in_columns):
                fields = in_columns
            _add_pairs(picks, place, fields, line)
    return picks


def _fields(text: str, width: int) -> list[str]:
    text = text.rstrip()
    return [text[at : at + width] for at in range(0, len(text), width)]


def _add_pairs(picks: RawPicks, place: Place, fields: list[str], line: int) -> None:
    if len(fields) % 2:
        raise picks.error(line, "times and velocities must come in pairs")
    for time, velocity in zip(fields[::2], fields[1::2], strict=True):
        # In fixed columns, a time of zero may be left blank.
        picks.add(
            place, picks.number(time.strip() or "0", line), picks.number(velocity, line), line
        )
