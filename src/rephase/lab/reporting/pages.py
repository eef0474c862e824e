"""Self-contained HTML pages. Every value is escaped."""

import base64
import re
from pathlib import Path
from typing import Any

import jinja2

from rephase.files import write_text
from rephase.lab.reporting.statistics import counted


def data_url(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _phrases(cell: str) -> list[str]:
    """Split a cell where a line may best break: before an interval or a bracket."""
    return re.split(r" (?=[±(\[])", cell)


def write_page(path: Path, template: str, **values: Any) -> None:
    loader = jinja2.PackageLoader("rephase.lab.reporting")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"data_url": data_url, "counted": counted, "phrases": _phrases}
    write_text(path, environment.get_template(template).render(**values))
