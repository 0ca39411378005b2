"""The Grid: a network, its loads, generators and costs, and its outage statistics."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from uqgrid._core.arrays import Array, Bools, Floats, Ints, as_floats, read_only, same
from uqgrid._core.errors import GridError, choices, listing, warn
from uqgrid._core.frozen import Frozen, FrozenDict, fields_of
from uqgrid.grid import _checks
from uqgrid.grid import columns as col
from uqgrid.grid._names import count_off, says, unique, with_identifier
from uqgrid.grid.io import pandapower, powsybl, pypsa
from uqgrid.grid.io.matpower import further_fields

HOURS_PER_YEAR = 8760

_Names = Annotated[
    dict[Literal["bus", "gen", "branch"], tuple[str, ...]], AfterValidator(FrozenDict)
]
_Groups = Annotated[dict[str, tuple[int, ...]], AfterValidator(FrozenDict)]
# The columns that say which element a row is.
_KEYS = {"bus": [col.BUS_I], "gen": [col.GEN_BUS], "branch": [col.F_BUS, col.T_BUS]}
# What `replace` leaves behind when a table gets other elements.
_STATISTICS = {
    "gen": ("generator_failure_rates", "generator_repair_hours"),
    "branch": ("repair_hours",),
}


class FusedBus(NamedTuple):
    """A bus that closed switches make part of the bus with the number ``into``."""

    number: int
    name: str
    into: int
    has_load: bool = False


class Grid(Frozen):
    """A power grid. Get one from `read_grid`, `Grid.from_ppc` or `Grid.from_pandapower`.

    Every per-branch array keeps the rows of the case, out-of-service branches included.

    Attributes:
        name: What messages and figures call the grid.
        base_mva: The base of the per-unit impedances.
        bus, gen, branch, gencost: The tables of a MATPOWER case, read-only.
        failure_rates: Outages per branch and hour, or None where they are unknown.
        generator_failure_rates: Outages per row of ``gen`` and hour, or None.
        repair_hours, generator_repair_hours: How long an outage lasts on average, or None.
        names: The user's names for the rows of "bus", "gen" or "branch", where there are any.
        fixed_injections: The rows of ``gen`` that never make up an imbalance: the terminals of DC
            lines, and static generators.
        fused_buses: The buses of a pandapower network that closed switches make part of another:
            ``number``, ``name``, ``into`` (that other's number) and ``has_load`` for each.
        case_names: The names that a MATPOWER case gives the rows of "bus" and "gen". They may
            repeat. Buses keep their numbers as labels, and `bus_titles` shows both.
        identifiers: The file's circuit and machine identifiers for "branch" and "gen".
        source_ids: What the file's format calls each row, such as "line 3" in pandapower.
        branch_groups: The rows of ``branch``, by name, that are one piece of equipment and so
            fail as one: the windings of a three-winding transformer.
        branch_shunts: Per branch, the conductance and susceptance at its from end (behind the tap)
            and at its to end, per unit, beside half its charging. Only AC flows have them.
        ac_conductance: Per bus, the MW that shunts draw at 1 per unit in AC flows only.
        free_reactive: The dispatchable loads, as rows of ``gen``, whose Mvar are free of their MW.
        source_format: "pandapower", "psse", "cgmes", "powsybl" or "pypsa" for a converted grid.
        conversion_notes: Sentences on what was converted, simplified or left out.
    """

    name: str = "grid"
    base_mva: float = Field(default=100.0, gt=0, allow_inf_nan=False)
    bus: Array
    gen: Array
    branch: Array
    gencost: Array | None = None
    failure_rates: Array | None = None
    names: _Names = Field(default_factory=FrozenDict)
    fixed_injections: tuple[int, ...] = ()
    fused_buses: tuple[FusedBus, ...] = ()
    generator_failure_rates: Array | None = None
    repair_hours: Array | None = None
    generator_repair_hours: Array | None = None
    case_names: _Names = Field(default_factory=FrozenDict)
    identifiers: _Names = Field(default_factory=FrozenDict)
    source_ids: _Names = Field(default_factory=FrozenDict)
    branch_groups: _Groups = Field(default_factory=FrozenDict)
    branch_shunts: Array | None = None
    ac_conductance: Array | None = None
    free_reactive: tuple[int, ...] = ()
    source_format: str = ""
    conversion_notes: tuple[str, ...] = ()

    @field_validator("bus", "gen", "branch")
    @classmethod
    def _check_table(cls, value: Floats, info: ValidationInfo) -> Floats:
        return _checks.table(str(info.field_name), value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _checks.check_references(self.bus, self.gen, self.branch)
        for field in ("names", "case_names", "identifiers", "source_ids"):
            for table, names in getattr(self, field).items():
                _checks.check_count(field, table, names, len(getattr(self, table)))
        for table, names in self.names.items():
            _checks.check_unique("names", table, names)
        if self.identifiers:
            _checks.check_unique("identifiers", "branch", self.branch_names)
            _checks.check_unique("identifiers", "gen", self.generator_names)
        _checks.check_finite("branch_shunts", self.branch_shunts, (len(self.branch), 4))
        _checks.check_finite("ac_conductance", self.ac_conductance, (len(self.bus),))
        _checks.check_groups(self.branch_groups, len(self.branch))
        if self.fused_buses:
            _checks.check_fused(self.fused_buses, self.buses.tolist())
        for name in ("fixed_injections", "free_reactive"):
            _checks.check_generator_rows(name, getattr(self, name), len(self.gen))
        for name, column in (("rateA", col.RATE_A), ("rateB", col.RATE_B), ("rateC", col.RATE_C)):
            _checks.check_per_branch(name, self.branch[:, column], self.branch_names)
        for name in ("failure_rates", *_STATISTICS["branch"]):
            if (values := getattr(self, name)) is not None:
                _checks.check_per_branch(name, values, self.branch_names)
        for name in _STATISTICS["gen"]:
            if (values := getattr(self, name)) is not None:
                _checks.check_per_generator(name, values, self.generator_names)
        return self

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new grid.

        A table with other elements than before loses its repair times, generator rates,
        ``case_names`` and ``source_ids``, unless they are given anew.
        """
        stale = [
            table
            for table, keys in _KEYS.items()
            if table in changes
            and not _checks.same_elements(getattr(self, table), changes[table], keys)
        ]
        lost: dict[str, Any] = {n: None for table in stale for n in _STATISTICS.get(table, ())}
        for name in ("case_names", "source_ids"):
            lost[name] = {k: v for k, v in getattr(self, name).items() if k not in stale}
        shunts = None if "branch_shunts" in changes else self.branch_shunts
        if "branch" in stale and shunts is not None and len(shunts) != len(changes["branch"]):
            warn(f"{self.name}: the new branch table has no branch_shunts. Replace these too.")
            lost["branch_shunts"] = None
        return super().replace(**(lost | changes))

    def __eq__(self, other: object) -> bool:
        """Equal grids may differ in what only describes their file."""
        if not isinstance(other, Grid):
            return NotImplemented
        return type(self) is type(other) and all(
            same(value, getattr(other, name))
            for name, value in fields_of(self).items()
            if name not in ("case_names", "source_ids", "conversion_notes")
        )

    __hash__ = Frozen.__hash__

    @classmethod
    def from_ppc(cls, ppc: Mapping[str, Any], *, name: str = "grid") -> Self:
        """A grid from a PYPOWER or MATPOWER case dict, which is copied and left as it is.

        Each DC line in service becomes two more rows of ``gen``, fixed at its scheduled flow.
        """
        if not isinstance(ppc, Mapping):
            raise GridError(f"Expected a case dict, not {type(ppc).__name__}. See read_grid.")
        if missing := [key for key in ("baseMVA", "bus", "gen", "branch") if key not in ppc]:
            raise GridError(
                f"{name}: the case lacks {listing(missing)}. It needs baseMVA, bus, gen and branch."
            )
        gencost = ppc.get("gencost")
        try:
            grid = cls(
                name=name,
                base_mva=ppc["baseMVA"],
                bus=ppc["bus"],
                gen=ppc["gen"],
                branch=ppc["branch"],
                gencost=gencost if gencost is not None and len(gencost) else None,
            )
            return grid.replace(**further_fields(ppc, fields_of(grid)))
        except ValueError as error:
            raise GridError(f"{name}: {error}") from None

    @classmethod
    def from_pandapower(cls, net: Mapping[str, Any], *, name: str | None = None) -> Self:
        """A grid from a pandapower network, which is left as it is. It keeps the elements' names.

        Bus numbers are the indices of ``net.bus``. The branches are the rows of ``net.line``, then
        those of ``net.trafo``, then any others.
        """
        return cls._converted(pandapower.convert(net, name))

    @classmethod
    def from_powsybl(cls, network: Any, *, name: str | None = None) -> Self:
        """A grid from a pypowsybl network, which is left as it is. It has no costs.

        For a PSS/E RAW file use `read_grid`, which also keeps emergency ratings and zones.
        """
        return cls._converted(powsybl.convert(network, name))

    @classmethod
    def from_pypsa(cls, network: Any, *, snapshot: Any = None, name: str | None = None) -> Self:
        """A grid from a PyPSA network at one snapshot, by default the first. It is left as it is.

        `read_snapshots` gives all snapshots as time series.
        """
        return cls._converted(pypsa.convert(network, snapshot, name))

    @classmethod
    def _converted(cls, fields: dict[str, Any]) -> Self:
        try:
            return cls(**fields)
        except ValueError as error:
            raise GridError(f"{fields['name']}: {error}") from None

    def to_ppc(self) -> dict[str, Any]:
        """The grid as a case dict that PYPOWER accepts. It has no failure rates or names."""
        bus = self.bus.copy()
        ppc = {
            "version": "2",
            "baseMVA": self.base_mva,
            "bus": bus,
            "gen": np.pad(self.gen, ((0, 0), (0, 11))),
            "branch": self.branch.copy(),
        }
        if self.branch_shunts is not None:
            # The format has no place for these but the buses.
            tap = np.where(self.branch[:, col.TAP] == 0, 1, self.branch[:, col.TAP])
            ends = self.branch_shunts[:, 1::2] / np.column_stack([tap**2, np.ones(len(tap))])
            rows = self.bus_rows(self.branch[self.in_service, : col.T_BUS + 1])
            np.add.at(bus[:, col.BS], rows, self.base_mva * ends[self.in_service])
        return ppc if self.gencost is None else {**ppc, "gencost": self.gencost.copy()}

    def scaled(self, load: ArrayLike = 1.0, rating: ArrayLike = 1.0) -> Self:
        """A copy with demand (P and Q) and ratings (A, B and C) multiplied.

        Each factor is one number, or one per load bus and per branch.
        """
        bus, branch = self.bus.copy(), self.branch.copy()
        loads, ratings = _factor("load", load, self.loads), _factor("rating", rating, self.ratings)
        bus[self.load_rows if loads.ndim else slice(None), col.PD : col.QD + 1] *= loads[..., None]
        branch[:, col.RATE_A : col.RATE_C + 1] *= ratings[..., None]
        return self.replace(bus=bus, branch=branch)

    def with_failure_rates(self, rates: ArrayLike, *, per: str = "hour") -> Self:
        """A copy with outage rates: one number or one per branch, ``per`` "hour" or "year"."""
        return self.replace(failure_rates=_hourly(_each(rates, self.branch_names), per))

    def with_generator_failure_rates(self, rates: ArrayLike, *, per: str = "hour") -> Self:
        """A copy with outage rates of generators: one number or one per row of ``gen``."""
        hourly = _hourly(_each(rates, self.generator_names), per)
        return self.replace(generator_failure_rates=hourly)

    def with_repair_hours(
        self, branches: ArrayLike | None = None, generators: ArrayLike | None = None
    ) -> Self:
        """A copy with mean repair times in hours, each one number or one per row."""
        changes = {}
        if branches is not None:
            changes["repair_hours"] = _each(branches, self.branch_names)
        if generators is not None:
            changes["generator_repair_hours"] = _each(generators, self.generator_names)
        return self.replace(**changes)

    def with_generators_on(self, names: Iterable[str]) -> Self:
        """A copy in which these generators, of `generator_names`, are switched on."""
        rows, gen = {name: row for row, name in enumerate(self.generator_names)}, self.gen.copy()
        for name in [names] if isinstance(names, str) else names:
            if name not in rows:
                raise GridError(f"{self.name} has no generator {name!r}. {choices(name, rows)}")
            gen[rows[name], col.GEN_STATUS] = 1
        return self.replace(gen=gen)

    def with_ratings(self, ratings: ArrayLike) -> Self:
        """A copy with new ratings (rateA) in MW: one number or one per branch, inf for no limit."""
        values, branch = _each(ratings, self.branch_names), self.branch.copy()
        _checks.check_per_branch("ratings", values, self.branch_names)
        branch[:, col.RATE_A] = np.where(np.isinf(values), 0, values)
        return self.replace(branch=branch)

    @cached_property
    def bus_names(self) -> tuple[str, ...]:
        """A unique name per bus, in file order: the user's own, or else its number."""
        return self.names.get("bus") or tuple(map(str, self.buses.tolist()))

    @cached_property
    def buses(self) -> Ints:
        """The bus numbers, in file order."""
        return read_only(self.bus[:, col.BUS_I].astype(int))

    @property
    def loads(self) -> Floats:
        """The demand in MW of the buses that have any, in file order. It may be negative."""
        return read_only(self.bus[self.load_rows, col.PD])

    @property
    def load_buses(self) -> Ints:
        """The bus number of each entry of `loads`."""
        return read_only(self.buses[self.load_rows])

    @property
    def ratings(self) -> Floats:
        """The rating (rateA) of each branch in MW, inf where it is unlimited."""
        return self.rating_column(col.RATE_A)

    @cached_property
    def in_service(self) -> Bools:
        """Whether each branch is switched on and joins two buses that are."""
        ends = self.bus_in_service[self.bus_rows(self.branch[:, : col.T_BUS + 1])]
        return read_only((self.branch[:, col.BR_STATUS] > 0) & ends.all(axis=1))

    @cached_property
    def branch_names(self) -> tuple[str, ...]:
        """A unique name per branch: the user's own, or "8-9", and "8-9#2" for a second circuit."""
        if "branch" in self.names:
            return self.names["branch"]
        ends = self.branch[:, : col.T_BUS + 1].astype(int).T.tolist()
        return tuple(map(with_identifier, map("{}-{}".format, *ends), self.circuit_ids))

    @cached_property
    def generator_names(self) -> tuple[str, ...]:
        """A unique name per generator: the user's own, or "gen 18" and "gen 18#2" at bus 18."""
        if "gen" in self.names:
            return self.names["gen"]
        at = (f"gen {bus}" for bus in self.gen[:, col.GEN_BUS].astype(int).tolist())
        plain = tuple(map(with_identifier, at, self.machine_ids))
        if own := self.case_names.get("gen"):
            return unique((name or place, place) for name, place in zip(own, plain, strict=True))
        return plain

    @cached_property
    def circuit_ids(self) -> tuple[str, ...]:
        """What tells parallel branches apart: the file's identifier, or "1", "2" in file order."""
        ends = np.sort(self.branch[:, : col.T_BUS + 1], axis=1).T.tolist()
        return self.identifiers.get("branch") or count_off(zip(*ends, strict=True))

    @cached_property
    def machine_ids(self) -> tuple[str, ...]:
        """What tells the generators of a bus apart, as `circuit_ids` does for branches."""
        return self.identifiers.get("gen") or count_off(self.gen[:, col.GEN_BUS].tolist())

    @cached_property
    def bus_titles(self) -> tuple[str, ...]:
        """Each bus for a reader: its label, and any name in the case, as in "1001 (ODESSA)"."""
        own = self.case_names.get("bus", self.bus_names)
        if self.source_format == "psse":
            own = tuple(map(str, self.buses.tolist()))
        return tuple(
            label if says(label, name) else f"{label} ({name})"
            for label, name in zip(self.bus_names, own, strict=True)
        )

    @cached_property
    def branch_titles(self) -> tuple[str, ...]:
        """Each branch for a reader. One that goes by bus numbers gets those buses' names too."""
        buses = self.case_names.get("bus") or self.names.get("bus")
        if not buses or ("branch" in self.names and "branch" not in self.identifiers):
            return self.branch_names
        ends = self.bus_rows(self.branch[:, : col.T_BUS + 1]).tolist()
        named = [
            own.lower() not in ("", f"{n}", f"bus {n}")
            for own, n in zip(buses, self.buses, strict=True)
        ]
        return tuple(
            f"{name} ({buses[start]} to {buses[end]})" if named[start] and named[end] else name
            for name, (start, end) in zip(self.branch_names, ends, strict=True)
        )

    @property
    def areas(self) -> Ints:
        """The area number of each bus."""
        return read_only(self.bus[:, col.BUS_AREA].astype(int))

    @property
    def zones(self) -> Ints:
        """The zone number of each bus."""
        return read_only(self.bus[:, col.ZONE].astype(int))

    @property
    def angle_limits(self) -> Floats:
        """The least and most angle across each branch in degrees, infinite where there is no limit.

        As in MATPOWER, a limit of 0 binds unless both limits are 0, and 360 or more is no limit.
        """
        degrees = self.branch[:, [col.ANGMIN, col.ANGMAX]]
        unlimited = (degrees == 0).all(axis=1, keepdims=True) | (np.abs(degrees) >= 360)
        return read_only(np.where(unlimited, [-np.inf, np.inf], degrees))

    def rating_column(self, column: int) -> Floats:
        rating = self.branch[:, column]
        return read_only(np.where(rating == 0, np.inf, rating))

    def bus_rows(self, buses: ArrayLike) -> Ints:
        """The rows of the bus table that hold these bus numbers, which must exist."""
        order = np.argsort(self.buses)
        return order[np.searchsorted(self.buses, np.asarray(buses), sorter=order)]

    def fused_into(self, buses: Iterable[int]) -> tuple[int, ...]:
        """These bus numbers, with each fused bus replaced by the one that it is part of."""
        into = {bus.number: bus.into for bus in self.fused_buses}
        return tuple(into.get(bus, bus) for bus in buses)

    def bus_labels(self, buses: ArrayLike) -> list[str]:
        """The names of these bus numbers, which must exist."""
        return [self.bus_names[row] for row in self.bus_rows(buses).tolist()]

    @property
    def bus_in_service(self) -> Bools:
        return self.bus[:, col.BUS_TYPE] != col.ISOLATED

    @property
    def load_rows(self) -> Ints:
        return np.flatnonzero((self.bus[:, col.PD] != 0) & self.bus_in_service)

    @property
    def gen_in_service(self) -> Bools:
        return (self.gen[:, col.GEN_STATUS] > 0) & self.bus_in_service[self.gen_bus_rows]

    @property
    def gen_balances(self) -> Bools:
        """The live generators that may make up an imbalance."""
        balances = self.gen_in_service
        balances[list(self.fixed_injections)] = False
        return balances

    @property
    def gen_is_load(self) -> Bools:
        """The live generators that are dispatchable loads."""
        return (self.gen[:, col.PMIN] < 0) & (self.gen[:, col.PMAX] <= 0) & self.gen_balances

    @property
    def gen_bus_rows(self) -> Ints:
        return self.bus_rows(self.gen[:, col.GEN_BUS])

    def describe_generator(self, row: int) -> str:
        name = repr(self.names["gen"][row]) if "gen" in self.names else row + 1
        return f"generator {name} (at bus {self.bus_names[self.gen_bus_rows[row]]})"

    def __repr__(self) -> str:
        return (
            f"<Grid {self.name!r}: {len(self.bus):,} buses, {len(self.branch):,} branches, "
            f"{len(self.gen):,} generators, {self.loads.sum():,.6g} MW of load>"
        )


def _hourly(rates: ArrayLike, per: str) -> Floats:
    if per not in ("hour", "year"):
        raise GridError(f'per must be "hour" or "year", not {per!r}.')
    return as_floats(rates) / (HOURS_PER_YEAR if per == "year" else 1)


def _each(value: ArrayLike, names: tuple[str, ...]) -> Floats:
    """A value per element. A pandas series that is labelled with their names goes by those."""
    values, index = as_floats(value), getattr(value, "index", ())
    rows = {label: row for row, label in enumerate(index)} if isinstance(index, Iterable) else {}
    if not rows.keys().isdisjoint(names):
        if missing := [name for name in names if name not in rows]:
            raise GridError(f"The series has no value for {listing(missing)}. Give one for each.")
        if len(values) == len(names):
            return values[[rows[name] for name in names]]
    return values if values.ndim else np.full(len(names), values)


def _factor(name: str, value: ArrayLike, target: Floats) -> Floats:
    factor = as_floats(value)
    # A factor of 0 would turn a rating into "unlimited", and take a bus off the list of loads.
    if factor.shape not in ((), target.shape) or not (np.isfinite(factor) & (factor > 0)).all():
        raise GridError(
            f"The {name} factor must be finite and above 0: one number, or {len(target)} of them."
        )
    return factor
