"""The Jinja templates, which a wheel carries inside the package and a checkout beside it."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import jinja2


@cache
def _environment() -> jinja2.Environment:
    package = Path(__file__).parents[1]
    carried = package / "templates"
    beside = package.parent / "templates"
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(carried if carried.is_dir() else beside),
        autoescape=jinja2.select_autoescape(["html.j2"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, /, **context: object) -> str:
    return _environment().get_template(template).render(context)
