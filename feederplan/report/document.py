"""Templates become one HTML file that needs nothing else."""

import functools
import re
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from feederplan import __version__
from feederplan.phrases import capitalised, counted
from feederplan.report import words

_STUDY_KEY = re.compile(r"`(\[\w+\]|\w+\.\w+(?: = [^`]+)?)`")


def render(template: str, **content: Any) -> str:
    return _templates().get_template(template).render(content)


@functools.cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("feederplan.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.globals.update(
        words=words, capitalised=capitalised, version=__version__, plotly_js=_plotly_js
    )
    templates.filters.update(money=words.money, counted=counted, with_keys=_with_keys)
    return templates


def _plotly_js() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())


def _with_keys(sentence: str) -> Markup:
    """A message with the study keys that it names set as code."""
    return Markup(_STUDY_KEY.sub(r"<code>\1</code>", str(escape(sentence))))
