"""The DC optimal power flow of a grid as it stands."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats, as_floats
from uqgrid._core.errors import GridError, InputError, listing, warn
from uqgrid.grid import columns as col
from uqgrid.grid._causes import Causes
from uqgrid.grid._checks import check_per_branch
from uqgrid.grid._contingencies import Contingencies
from uqgrid.grid._grid import Grid
from uqgrid.grid.dc._network import DCNetwork
from uqgrid.grid.dc._outage_factors import DCOutages
from uqgrid.grid.dc._pair_screen import PairScreen
from uqgrid.grid.dc._power_flow import PowerFlow


@dataclass(frozen=True, eq=False, kw_only=True)
class OptimalPowerFlow(PowerFlow):
    """A power flow at the least-cost dispatch.

    Attributes:
        cost: Of generation, per hour, in the case's currency.
        load_shed, spill: MW of load and of generation given up because no dispatch was feasible.
        unsecured: What a secure dispatch leaves above the emergency ratings, the worst first: the
            names of the outage and of the branch, and the MW by which it is passed.
    """

    cost: float
    load_shed: float
    spill: float
    unsecured: tuple[tuple[str, str, float], ...] = ()


def dc_opf(
    grid: Grid,
    *,
    secure: bool = False,
    contingencies: Contingencies | None = None,
    emergency_rating: Literal["rateB", "rateC"] | ArrayLike | None = None,
) -> OptimalPowerFlow:
    """The least-cost DC dispatch within generator, line and angle limits.

    Among dispatches of equal cost, the one with the least sum of squared outputs is taken. Where
    none is feasible, the least load is shed or generation spilled, with a warning.

    Args:
        secure: Whether flows must also keep within the emergency ratings after every outage. If
            they cannot, the sum of the MW above them is least, and a warning names the pairs.
        contingencies: The outages; by default each branch alone. Giving them implies ``secure``.
        emergency_rating: "rateB", "rateC" or MW per branch; by default the normal ratings. Giving
            it implies ``secure``.
    """
    from uqgrid.grid.dc.opf import Dispatcher, Security

    if not isinstance(contingencies, Contingencies | None):
        raise InputError(
            "contingencies: expected Contingencies, as in Contingencies(listed=events)."
        )
    network, causes, screen, security = DCNetwork(grid), Causes(grid, contingencies), None, None
    if secure or contingencies is not None or emergency_rating is not None:
        screen = PairScreen(DCOutages(network, causes))
        security = Security(limits=_emergency_ratings(grid, emergency_rating)[:, None])
    dispatcher = Dispatcher(network, grid.load_rows, screen=screen)
    dispatch = dispatcher.solve(grid.loads[:, None], grid.ratings[:, None], security=security)
    shed, spill = float(dispatch.shed[0]), float(dispatch.spill[0])
    if np.isnan(shed):
        raise GridError(
            f"{grid.name}: no dispatch was found, even with load shed. Check that the ratings and "
            "angle limits allow for what phase shifters and shunts draw."
        )
    if shed or spill:
        warn(
            f"{grid.name} has no feasible dispatch: {shed:.6g} MW of load was shed and "
            f"{spill:.6g} MW of generation spilled."
        )
    lines, outages, _, excess = (part.tolist() for part in dispatch.unsecured)
    unsecured = tuple(
        (causes.name(outage), grid.branch_names[line], above)
        for line, outage, above in zip(lines, outages, excess, strict=True)
    )
    if unsecured:
        pairs = (f"{line} after the loss of {lost} ({mw:.4g} MW)" for lost, line, mw in unsecured)
        warn(
            f"{grid.name} has no secure dispatch, so the one with the fewest MW above the "
            f"emergency ratings was taken. It overloads {listing(pairs)}."
        )
    return OptimalPowerFlow(
        flows=dispatch.flows[:, 0],
        generation=dispatch.generation[:, 0],
        cost=float(dispatch.cost[0]),
        load_shed=shed,
        spill=spill,
        unsecured=unsecured,
    )


def _emergency_ratings(grid: Grid, rating: str | ArrayLike | None) -> Floats:
    columns = {None: col.RATE_A, "rateB": col.RATE_B, "rateC": col.RATE_C}
    if rating is None or isinstance(rating, str):
        if rating not in columns:
            raise InputError(f'emergency_rating {rating!r} is unknown. Use "rateB", "rateC" or MW.')
        ratings = grid.rating_column(columns[rating])
    else:
        check_per_branch("emergency_rating", ratings := as_floats(rating), grid.branch_names)
        ratings = np.where(ratings == 0, np.inf, ratings)
    if np.isinf(ratings[grid.in_service]).all():
        raise GridError(
            f"No branch of {grid.name} has a rating for after an outage, so every dispatch would "
            "count as secure. Give emergency_rating in MW per branch, or add ratings to the case."
        )
    return ratings
