"""Self-contained HTML pages. Every value is escaped."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from rephase.files import write_text


def data_url(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def write_page(path: Path, template: str, **values: Any) -> None:
    loader = jinja2.PackageLoader("rephase.lab.reporting")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["data_url"] = data_url
    write_text(path, environment.get_template(template).render(**values))
