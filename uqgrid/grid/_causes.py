"""A contingency list on one grid: its causes as rows of the tables, and the outages they make."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain, pairwise

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import InputError, choices, listing, warn
from uqgrid.grid._contingencies import Contingencies, Contingency
from uqgrid.grid._grid import Grid


class Causes:
    """The causes, and the *outages*: the sets of causes that may be out at once.

    The causes are the rows of the branch table, the grid's `branch_groups`, the rows of the
    generator table and the listed events, as far as the list has each kind. Outage ``k`` is cause
    ``k`` alone, and the pairs of active causes follow. So by default outage ``k`` is branch ``k``.

    An *element* is a branch's row, or a generator's row plus the number of branches.

    Attributes:
        names: A unique name per cause.
        of_branches, of_generators, of_listed: The causes of each kind.
        elements: A sparse 0/1 matrix of causes by the elements in service that they take out.
        active: Whether a cause takes out anything. The others never occur.
        count: The number of outages, those of inactive causes included.
    """

    def __init__(self, grid: Grid, contingencies: Contingencies | None = None) -> None:
        self.grid = grid
        self.contingencies = chosen = contingencies or Contingencies()
        branches, listed = len(grid.branch), chosen.listed
        names: list[str] = []
        lost: list[Sequence[int]] = []
        if chosen.branches:
            grouped = set(chain(*grid.branch_groups.values()))
            names += [*grid.branch_names, *grid.branch_groups]
            lost += [() if row in grouped else (row,) for row in range(branches)]
            lost += grid.branch_groups.values()
        self.of_branches = slice(0, len(names))
        if chosen.generators:
            names += _apart(grid.generator_names, names, "generator")
            lost += [() if load else (branches + row,) for row, load in enumerate(grid.gen_is_load)]
        self.of_generators = slice(self.of_branches.stop, len(names))
        names += _apart([event.name for event in listed], names, "listed")
        lost += map(self._elements_of, listed)
        self.of_listed = slice(self.of_generators.stop, len(names))

        self.names = tuple(names)
        live = np.r_[grid.in_service, grid.gen_in_service].tolist()
        self.elements = membership([[e for e in each if live[e]] for each in lost], len(live))
        self.active: Bools = np.diff(self.elements.indptr) > 0
        if contingencies and not chosen.branches and not self.active.any():
            raise InputError(
                f"every element of the contingencies is out of service in {grid.name}, so the risk "
                "would be 0. List some that are in service."
            )
        self._paired = np.flatnonzero(self.active) if chosen.order == 2 else np.zeros(0, np.intp)
        partners = np.arange(len(self._paired))[::-1]
        self._first_pair = len(names) + partners.cumsum() - partners
        self.count = len(names) + int(partners.sum())

    def _elements_of(self, event: Contingency) -> list[int]:
        found: set[int] = set()
        for kind, names in (("branch", event.branches), ("generator", event.generators)):
            known = self._named[kind]
            for name in names:
                if name not in known:
                    raise InputError(
                        f"Contingency {event.name!r}: {self.grid.name} has no {kind} {name!r}. "
                        f"{choices(name, known)}"
                    )
                found.update(known[name])
        return sorted(found)

    @cached_property
    def _named(self) -> dict[str, Mapping[str, Sequence[int]]]:
        grid = self.grid
        units = enumerate(grid.generator_names, len(grid.branch))
        return {
            "branch": {n: (row,) for row, n in enumerate(grid.branch_names)} | grid.branch_groups,
            "generator": {name: (element,) for element, name in units},
        }

    def check_counted_once(self) -> None:
        """Warn of listed events that repeat a cause of the list's other kinds."""
        starts, elements = self.elements.indptr.tolist(), self.elements.indices.tolist()
        keys = [tuple(elements[start:stop]) for start, stop in pairwise(starts)]
        for kind, causes in (("branches", self.of_branches), ("generators", self.of_generators)):
            own = set(keys[causes]) - {()}
            listed = zip(self.names[self.of_listed], keys[self.of_listed], strict=True)
            if repeated := [repr(name) for name, key in listed if key in own]:
                warn(
                    f"With {kind}=True, {len(repeated):,} listed events ({listing(repeated, 3)}) "
                    f"take out the same as one of the {kind} does alone, so both rates count. If "
                    f"the list already holds those outages, set {kind}=False in Contingencies."
                )

    @property
    def listed_rates(self) -> Floats:
        """Per listed event and hour; NaN where it has none."""
        rates = [event.rate for event in self.contingencies.listed]
        return np.array([np.nan if rate is None else rate for rate in rates])

    def outages(self) -> Ints:
        """The numbers of all outages that can occur."""
        return np.r_[np.flatnonzero(self.active), np.arange(len(self.names), self.count)]

    def members(self, outages: Ints) -> Ints:
        """The two causes of each outage, in a row. The second is -1 where there is only one."""
        found = np.column_stack([outages, np.full(len(outages), -1)])
        if (pairs := np.flatnonzero(outages >= len(self.names))).size:
            first = np.searchsorted(self._first_pair, outages[pairs], side="right") - 1
            second = first + 1 + outages[pairs] - self._first_pair[first]
            found[pairs, 0], found[pairs, 1] = self._paired[first], self._paired[second]
        return found

    def lost(self, outages: Ints) -> "scipy.sparse.csr_matrix":
        """A sparse 0/1 matrix of outages by the elements that they take out."""
        members = self.members(outages)
        row, slot = (members >= 0).nonzero()
        shape = len(outages), len(self.names)
        held = scipy.sparse.csr_matrix((np.ones(len(row)), (row, members[row, slot])), shape=shape)
        return (held @ self.elements).sign().sorted_indices()

    def name(self, outage: int) -> str:
        """What outputs call an outage: its cause's name, or both joined by "and"."""
        return self.names_of(np.array([outage]))[0]

    def names_of(self, outages: Ints) -> list[str]:
        """The `name` of each of many outages."""
        names, members = self.names, self.members(outages).tolist()
        return [names[a] if b < 0 else f"{names[a]} and {names[b]}" for a, b in members]

    def title(self, outage: int) -> str:
        """An outage for a reader: its name, with the case's bus names for a branch."""
        names = [self.names[cause] for cause in self.members(np.array([outage]))[0] if cause >= 0]
        return " and ".join(self._titles.get(name, name) for name in names)

    @cached_property
    def _titles(self) -> dict[str, str]:
        return dict(zip(self.grid.branch_names, self.grid.branch_titles, strict=True))


def membership(members: Sequence[Sequence[int] | Ints], size: int) -> "scipy.sparse.csr_matrix":
    """A sparse 0/1 matrix with a row for each list of columns."""
    starts = np.cumsum([0, *map(len, members)])
    columns = np.fromiter(chain(*members), np.intp, starts[-1])
    matrix = scipy.sparse.csr_matrix((np.ones(starts[-1]), columns, starts), (len(members), size))
    return matrix.sorted_indices()


def _apart(names: Sequence[str], taken: Sequence[str], kind: str) -> list[str]:
    """The names, with their kind added to those that a cause of another kind has."""
    others = set(taken)
    return [f"{name} ({kind})" if name in others else name for name in names]
