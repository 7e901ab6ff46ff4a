"""Names that are spelt nearly alike."""

import difflib
import re
from collections.abc import Iterable

from feederplan.files.units import squeeze

# Lower finds worse slips, and takes more unrelated names for slips.
LEAST_LIKENESS = 0.75


def nearest(name: object, known: Iterable[object]) -> str | None:
    """The known name that this one may be a slip for. Names with other numbers are not."""
    wanted = _plain(name)
    digits = re.findall(r"\d+", wanted)
    options = {_plain(one): str(one) for one in known if str(one) != str(name)}
    alike = [plain for plain in options if re.findall(r"\d+", plain) == digits]
    close = difflib.get_close_matches(wanted, alike, 1, LEAST_LIKENESS)
    close = close or [plain for plain in alike if digits and wanted.isdigit() != plain.isdigit()]
    return options[close[0]] if close else None


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """The end of a message, or nothing."""
    near = nearest(name, known)
    return f"; did you mean {near!r}?" if near else ""


def _plain(name: object) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", squeeze(str(name)))
