"""Keys that settle what a text file leaves open."""

import codecs
from typing import Literal

from pydantic import field_validator

from feederplan.study.section import Section


class TextFormat(Section):
    """How the files that a table of the study names are written."""

    encoding: str | None = None
    """The code page of files that are not Unicode, such as `"cp1250"`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the numbers themselves do not show it."""
    ignore: tuple[str, ...] = ()
    """Files, sheets and columns to leave out: `"old.csv"`, `"Remark"` or `"loads.csv#Remark"`."""

    @field_validator("ignore", mode="before")
    @classmethod
    def _from_one(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        if encoding is not None:
            try:
                "".encode(codecs.lookup(encoding).name)
            except (LookupError, ValueError):
                raise ValueError(f"{encoding!r} is no known encoding; try 'cp1252'") from None
        return encoding
