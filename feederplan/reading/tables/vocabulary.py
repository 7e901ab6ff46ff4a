"""What the words in cells mean: states, and kinds of element."""

import re

from feederplan.files.units import name_words, squeeze


def _meaning(meaning: object, spellings: str) -> dict:
    return dict.fromkeys(spellings.split(), meaning)


YES_NO: dict[str, bool] = {
    **_meaning(True, "1 true yes y x wahr ja vrai oui verdadero si"),
    **_meaning(False, "0 false no n falsch nein nei faux non falso"),
}
# Whether an element conducts, whatever its column is called. `NO` is also a plain no.
STATES: dict[str, bool] = {
    **_meaning(True, "on closed inservice nc normallyclosed existing built active energised"),
    **_meaning(True, "energized connected operational inoperation ein geschlossen inbetrieb"),
    **_meaning(False, "off open outofservice normallyopen nop inactive disconnected retired"),
    **{squeeze("N/C"): True, squeeze("N/O"): False},
    **_meaning(False, "deenergised deenergized decommissioned aus offen ausserbetrieb"),
}
FLAGS = YES_NO | STATES
PLANNED = ("candidate", "planned", "proposed", "future", "geplant")

_TECHNOLOGIES = {
    "solar": r"pv\w{0,6}|solar\w*|photovolt\w*|fotovolt\w*",
    "wind": r"wind(s|farm|park|turbine|power|kraft\w*|energ\w*)?|wp|wt|wtg|wka|wea|eoli\w+",
    "chp": r"chp|bhkw|kwk|cogen\w*",
    "hydro": r"hydro(power|electric)?|wasserkraft\w*|ror|river",
    "biomass": r"bio(mass|masse|gas|energy)?|bm|landfill|waste",
    "thermal": r"gas|diesel|oil|coal|lignite|[oc]cgt|genset|geothermal|thermal|fuel(cell)?|nuclear",
}
_ELEMENTS = {
    "sgen": r"s?gens?|g|generat\w+|generad\w+|dg|der|produc(er|tion|teur|tor)|erzeug\w+|einspeis\w+"
    r"|export|infeed",
    "storage": r"storages?|batter(y|ies|ie)|bess|speicher",
    "shunt": r"shunt|capacitors?|cap|reactor",
}
_PLAIN = r"plant|farm|park|power|turbine|unit|system|bus|node|roof|rooftop|ground|mounted|bank|\d+"
_PLAIN += r"|onshore|offshore|small|run|of|cell|energy|anlage|mv|lv|no"
_PLAIN += r"|embedded|distributed|a?synchronous|induction|static|engine|array|inverter"
# Consumers go by these words too: `WP` is a heat pump, and `Production` a factory.
_TWO_FACED = r"wp|wt|bm|g|der|cap|river|landfill|waste|gas|oil|coal|thermal|fuel|production|export"
_LOAD = r"l|loads?|demand|pq|consum\w+|import|last|verbrauch\w*|charge|carga|carico"
_CONSUMERS = r"motors?|ev|pumps?|lighting|heat\w*|resid\w+|domestic|commerc\w+|industr\w+"


def technology(text: str) -> str | None:
    """`solar`, `wind`, `chp`, `hydro`, `biomass` or `thermal`, if a word of the text says so."""
    parts = name_words(text)
    named = (name for name, form in _TECHNOLOGIES.items() if any(_is(form, w) for w in parts))
    return next(named, None)


def names_kind(word: str, kind: str) -> bool:
    """Whether a word of a study is a generator's `type`, or its technology."""
    return squeeze(word) == squeeze(kind) or (technology(word) or "") == technology(kind)


def element_of(text: str) -> str | None:
    """`sgen`, `storage` or `shunt`, if the text says nothing else: `Gas station` is none."""
    parts = [part for part in name_words(text) if not _is(_PLAIN, part)]
    kinds = {_element(part) for part in parts}
    return kinds.pop() if len(kinds) == 1 else None


def is_two_faced(text: str) -> bool:
    """Whether the only words that name an element could also name a consumer."""
    telling = [word for word in name_words(text) if _element(word)]
    return bool(telling) and all(_is(_TWO_FACED, word) for word in telling)


def says_load(text: str) -> bool:
    """The word itself, which makes the other words of its column something else."""
    return _is(_LOAD, squeeze(text))


def is_consumer(text: str) -> bool:
    return any(_is(f"{_LOAD}|{_CONSUMERS}", word) for word in name_words(text))


def is_off(text: str) -> bool:
    """Whether a word says, under any header, that an element does not conduct today."""
    return STATES.get(squeeze(text)) is False or squeeze(text) in PLANNED


def is_state(text: str) -> bool:
    return squeeze(text) in FLAGS or squeeze(text) in PLANNED


def _element(word: str) -> str | None:
    if technology(word):
        return "sgen"
    return next((name for name, form in _ELEMENTS.items() if _is(form, word)), None)


def _is(form: str, word: str) -> bool:
    return re.fullmatch(form, word) is not None
