"""Fills the templates of the self-contained pages. Every value is escaped, so text stays text."""

from __future__ import annotations

import base64
import io
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _data_url(figure: Figure) -> str:
    """As JPEG: seismic is much like noise, which PNG cannot shrink."""
    content = io.BytesIO()
    figure.savefig(content, format="jpeg", pil_kwargs={"quality": 88, "subsampling": 0})
    return f"data:image/jpeg;base64,{base64.b64encode(content.getvalue()).decode()}"


_TEMPLATES = Environment(
    loader=PackageLoader("demultiple.reporting"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["data_url"] = _data_url


def render(template: str, **values: object) -> str:
    """The page that a file of templates/ makes of `values`."""
    return _TEMPLATES.get_template(template).render(values)
