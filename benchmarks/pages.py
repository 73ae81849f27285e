"""Writes measured tables into the docs."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(page, name, text):
    """Print `text`, and put it between <!-- name --> and <!-- /name --> in docs/`page`."""
    print(text, end="\n\n", flush=True)
    path, marks = DOCS / page, (f"<!-- {name} -->", f"<!-- /{name} -->")
    changed, count = re.subn(
        f"{marks[0]}.*{marks[1]}", lambda _: f"\n{text}\n".join(marks), path.read_text(), flags=re.S
    )
    if count != 1:
        raise SystemExit(f"{path} has no place marked {marks[0]}")
    path.write_text(changed)
