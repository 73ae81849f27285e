"""report.html: one self-contained page on a run."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from html import escape
from typing import Any

import yaml
from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 75rem; margin: auto; padding: 1rem }
img { width: 100% } pre { overflow-x: auto } li, p { overflow-wrap: anywhere }
.warnings { background: #fff4d6; padding: .5rem 2rem }
"""
_MOST_FAILURES = 100


def page(summary: Mapping[str, Any], figures: Mapping[str, Figure]) -> str:
    """From what run.json holds, and pictures by their headings."""
    ratios = "P/M cannot be measured on these gathers."
    if None not in (summary["pm_input"], summary["pm_output"]):
        ratios = "Median P/M ({pm_mode}): {pm_input:.2f} before, {pm_output:.2f} after."
    counts = "{cmps_total:,} CMPs, of which {cmps_failed:,} failed."
    failures = [f"CMP {cmp}: {why}" for cmp, why in summary["failures"].items()][:_MOST_FAILURES]
    inputs = ", ".join(location.rpartition("/")[2] for location in summary["inputs"])
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>demultiple: {escape(inputs)}</title><style>{_STYLE}</style>",
        f"<h1>{escape(inputs)}</h1><p>{escape(f'{counts} {ratios}'.format_map(summary))}</p>",
        _list(summary["warnings"], "warnings"),
        *(f"<h2>{escape(title)}</h2>{_image(figure, title)}" for title, figure in figures.items()),
        "<p>The three panels of a picture share one clip, and one gain that varies with time.</p>",
        f"<h2>Flow</h2><pre>{escape(yaml.safe_dump(summary['flow'], sort_keys=False))}</pre>",
        f"<p>Velocities: {escape(summary['velocity'])}</p>",
        "<h2>Failed CMPs</h2>" * bool(failures) + _list(failures, "failures"),
    ]
    return "\n".join(parts)


def _list(items: list[str], style: str) -> str:
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<ul class="{style}">{entries}</ul>' if items else ""


def _image(figure: Figure, title: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100, pil_kwargs={"compress_level": 1})
    encoded = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="data:image/png;base64,{encoded}">'
