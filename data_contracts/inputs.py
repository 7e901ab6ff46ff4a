"""The tables of a case, in pandapower's words and units, whatever files they came from."""

from feederplan.data_contracts.declarations import Column, Table

# Far beyond any grid. It keeps infinities out.
HUGE = 1e9
# The placeholder for a transformer that has no rating.
UNRATED_MVA = 9999.0
UNBALANCED = (
    "unbalanced networks cannot be planned yet; give a balanced, positive-sequence equivalent"
)
# The table in which a switch's `element` stands, by its `et`.
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}

_ID = Column("id", "text", "The element's id in the input.")
_IN_SERVICE = Column("in_service", "bool", "Whether the element takes part.")
_SCALING = Column("scaling", "float", "Multiplies the powers.", at_least=0, at_most=HUGE)
_PARALLEL = Column("parallel", "int", "Equal units in parallel.", at_least=1)
_DERATING = Column("df", "float", "Multiplies the rating.", above=0, at_most=HUGE)


def _bus(name: str = "bus", meaning: str = "Where it is connected.") -> Column:
    return Column(name, "text", meaning, refers_to="bus.id")


def _signed(name: str, meaning: str, unit: str) -> Column:
    return Column(name, "float", meaning, unit, at_least=-HUGE, at_most=HUGE)


def _size(name: str, meaning: str, unit: str, nullable: bool = False) -> Column:
    return Column(name, "float", meaning, unit, nullable, at_least=0, at_most=HUGE)


def _positive(name: str, meaning: str, unit: str) -> Column:
    return Column(name, "float", meaning, unit, above=0, at_most=HUGE)


def _injection(name: str, meaning: str, sign: str) -> Table:
    powers = (
        _signed("p_mw", f"Active power, {sign} positive.", "MW"),
        _signed("q_mvar", f"Reactive power, {sign} positive.", "Mvar"),
    )
    return Table(name, meaning, (_ID, _bus(), *powers, _SCALING, _IN_SERVICE), key=("id",))


_CONDUCTOR = (
    _bus("from_bus", "One end."),
    _bus("to_bus", "The other end."),
    _size("length_km", "The length of the route.", "km"),
    _size("r_ohm_per_km", "Series resistance.", "ohm/km"),
    _signed("x_ohm_per_km", "Series reactance.", "ohm/km"),
    _signed("c_nf_per_km", "Capacitance to earth.", "nF/km"),
    Column("max_i_ka", "float", "The rating; blank or 0 if unknown.", "kA", True, at_least=0),
)

BUS = Table(
    "bus",
    "The buses.",
    (
        _ID,
        Column("vn_kv", "float", "Nominal voltage, line to line.", "kV", above=0, at_most=1200),
        _IN_SERVICE,
    ),
    key=("id",),
    may_be_empty=False,
)
EXT_GRID = Table(
    "ext_grid",
    "The sources: where the grid above holds the voltage.",
    (
        _ID,
        _bus(),
        Column("vm_pu", "float", "The voltage that is held.", "pu", at_least=0.5, at_most=1.5),
        _IN_SERVICE,
    ),
    key=("id",),
)
LINE = Table(
    "line",
    "Cables and overhead lines.",
    (_ID, *_CONDUCTOR, _PARALLEL, _DERATING, _IN_SERVICE),
    key=("id",),
)
TRAFO = Table(
    "trafo",
    "Two-winding transformers.",
    (
        _ID,
        _bus("hv_bus", "The high-voltage side."),
        _bus("lv_bus", "The low-voltage side."),
        _positive("sn_mva", "The rating.", "MVA"),
        _positive("vn_hv_kv", "Rated voltage of the high-voltage side.", "kV"),
        _positive("vn_lv_kv", "Rated voltage of the low-voltage side.", "kV"),
        _positive("vk_percent", "Short-circuit voltage.", "%"),
        _size("vkr_percent", "Its resistive part.", "%"),
        _size("pfe_kw", "Iron losses.", "kW"),
        _signed("i0_percent", "No-load current.", "%"),
        _signed("shift_degree", "Phase shift.", "degree"),
        Column("tap_side", "text", "Where the tap changer is.", nullable=True, one_of=("hv", "lv")),
        _PARALLEL,
        _DERATING,
        _IN_SERVICE,
    ),
    key=("id",),
)
SWITCH = Table(
    "switch",
    "Switches between a bus and a bus, line or transformer.",
    (
        _ID,
        _bus(),
        Column("et", "text", "The kind of `element`.", one_of=tuple(SWITCHED)),
        Column("element", "int", "The bus, line or transformer on the other side."),
        Column("closed", "bool", "Whether it conducts."),
    ),
    key=("id",),
)
LOAD = _injection("load", "Loads.", "consumption")
SGEN = _injection("sgen", "Generators; `p_mw` times `scaling` is the rating.", "generation")
STORAGE = _injection("storage", "Existing storage.", "charging")
SHUNT = Table(
    "shunt",
    "Capacitors and reactors.",
    (
        _ID,
        _bus(),
        _signed("p_mw", "Losses of one step at rated voltage.", "MW"),
        _signed("q_mvar", "Reactive power of one step; negative for a capacitor.", "Mvar"),
        _positive("vn_kv", "Rated voltage.", "kV"),
        _size("step", "Steps switched in.", ""),
        _IN_SERVICE,
    ),
    key=("id",),
)
CANDIDATES = Table(
    "candidates",
    "Lines that may be built.",
    (
        _ID,
        *_CONDUCTOR,
        Column("capex", "float", "The price of the whole line.", nullable=True, at_least=0),
    ),
    key=("id",),
)

NETWORK_TABLES = (BUS, EXT_GRID, LINE, TRAFO, SWITCH, LOAD, SGEN, STORAGE, SHUNT)
TABLES = (*NETWORK_TABLES, CANDIDATES)
