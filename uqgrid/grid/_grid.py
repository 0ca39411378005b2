"""The Grid: a network, its loads, generators and costs, and its outage statistics."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from uqgrid._core.arrays import Array, Bools, Floats, Ints, as_floats, read_only
from uqgrid._core.errors import GridError, listing
from uqgrid._core.frozen import Frozen, FrozenDict
from uqgrid.grid import _checks
from uqgrid.grid import columns as col
from uqgrid.grid._extensions import check_extensions, with_dc_lines

HOURS_PER_YEAR = 8760

_Names = Annotated[
    dict[Literal["bus", "gen", "branch"], tuple[str, ...]], AfterValidator(FrozenDict)
]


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
        names: The user's names for the rows of "bus", "gen" or "branch", where there are any.
        fixed_injections: The rows of ``gen`` that never make up an imbalance: the terminals of DC
            lines, and static generators.
        fused_buses: The buses of a pandapower network that closed switches make part of another:
            ``number``, ``name``, ``into`` (that other's number) and ``has_load`` for each.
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

    @field_validator("bus", "gen", "branch")
    @classmethod
    def _check_table(cls, value: Floats, info: ValidationInfo) -> Floats:
        return _checks.table(str(info.field_name), value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _checks.check_references(self.bus, self.gen, self.branch)
        for table, names in self.names.items():
            _checks.check_names(table, names, len(getattr(self, table)))
        if self.fused_buses:
            _checks.check_fused(self.fused_buses, self.buses.tolist())
        if outside := [row for row in self.fixed_injections if not 0 <= row < len(self.gen)]:
            raise GridError(
                f"fixed_injections has {listing(outside)}. Give rows of the gen table, from 0 to "
                f"{len(self.gen) - 1}."
            )
        for name, column in (("rateA", col.RATE_A), ("rateB", col.RATE_B), ("rateC", col.RATE_C)):
            _checks.check_per_branch(name, self.branch[:, column], self.branch_names)
        if self.failure_rates is not None:
            _checks.check_per_branch("failure_rates", self.failure_rates, self.branch_names)
        return self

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
        check_extensions(ppc, name)
        gencost, dcline = ppc.get("gencost"), ppc.get("dcline")
        try:
            grid = cls(
                name=name,
                base_mva=ppc["baseMVA"],
                bus=ppc["bus"],
                gen=ppc["gen"],
                branch=ppc["branch"],
                gencost=gencost if gencost is not None and len(gencost) else None,
            )
            if dcline is not None and np.size(dcline):
                return grid.replace(**with_dc_lines(grid, dcline))
            return grid
        except ValueError as error:
            raise GridError(f"{name}: {error}") from None

    @classmethod
    def from_pandapower(cls, net: Mapping[str, Any], *, name: str | None = None) -> Self:
        """A grid from a pandapower network, which is left as it is. It keeps the elements' names.

        Bus numbers are the indices of ``net.bus``. The branches are the rows of ``net.line``, then
        those of ``net.trafo``, then any others.
        """
        from uqgrid.grid.io.pandapower import convert

        return convert(cls, net, name)

    def to_ppc(self) -> dict[str, Any]:
        """The grid as a case dict that PYPOWER accepts. It has no failure rates or names."""
        ppc = {
            "version": "2",
            "baseMVA": self.base_mva,
            "bus": self.bus.copy(),
            "gen": np.pad(self.gen, ((0, 0), (0, 11))),
            "branch": self.branch.copy(),
        }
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
        if per not in ("hour", "year"):
            raise GridError(f'per must be "hour" or "year", not {per!r}.')
        values = as_floats(rates) / (HOURS_PER_YEAR if per == "year" else 1)
        return self.replace(
            failure_rates=values if values.ndim else np.full(len(self.branch), values)
        )

    def with_ratings(self, ratings: ArrayLike) -> Self:
        """A copy with new ratings (rateA) in MW: one number or one per branch, inf for no limit."""
        values, branch = as_floats(ratings), self.branch.copy()
        values = values if values.ndim else np.full(len(branch), values)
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
        circuits: Counter[tuple[int, int]] = Counter()
        names = []
        for start, end in self.branch[:, : col.T_BUS + 1].astype(int).tolist():
            pair = min(start, end), max(start, end)
            circuits[pair] += 1
            names.append(f"{start}-{end}" + (f"#{circuits[pair]}" if circuits[pair] > 1 else ""))
        return tuple(names)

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


def _factor(name: str, value: ArrayLike, target: Floats) -> Floats:
    factor = as_floats(value)
    # A factor of 0 would turn a rating into "unlimited", and take a bus off the list of loads.
    if factor.shape not in ((), target.shape) or not (np.isfinite(factor) & (factor > 0)).all():
        raise GridError(
            f"The {name} factor must be finite and above 0: one number, or {len(target)} of them."
        )
    return factor
