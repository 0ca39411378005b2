"""Köck, Renner and Stadler's IEEE 118 study: lower ratings, correlation, convergence."""

import warnings
from collections.abc import Iterator

import numpy as np

import uqgrid as uq
from benchmarks.papers import Finding

TITLE = "Köck, Renner and Stadler: the risk of cascading outages on IEEE 118"


def findings() -> Iterator[Finding]:
    grid = uq.read_grid("ieee118")
    # The paper gives each load a variance of half its MW.
    model = uq.CascadeModel(
        grid,
        estimate_failure_rates=True,
        load_std=np.sqrt(0.5 * grid.loads),
        max_states=25_000,
        min_flow_change=(0, 0),
    )
    gen = grid.gen.copy()
    gen[:, 1] = uq.grid.dc_opf(grid).generation
    held = model.replace(grid=grid.replace(gen=gen), dispatch="case")
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        base, correlated = model.explore(), model.replace(correlation=0.5).explore()
        tight, surprised = (m.explore(rating=0.9 * grid.ratings) for m in (model, held))
        passive = held.replace(redispatch=False, max_states=8000)
        unaided = [passive.explore(rating=share * grid.ratings) for share in (1, 0.9)]
        filtered = model.replace(min_flow_change=(0.05, 0.10), filter_probability=1).explore()

    yield Finding(
        "Risk at full ratings",
        "3.10e-6 MW",
        _risk(base),
        "Cannot be reproduced: the paper's ratings, outage statistics and control settings are not "
        "published. PGLib's ratings leave the dispatch insecure against single outages, such as "
        f"that of {grid.branch_names[base.initial_risk.argmax()]}.",
    )
    yield Finding(
        "Probability of no trip",
        "99.53 %",
        f"{100 * base.intact_probability:.2f} %",
        f"Our dispatch loads {np.sum(base.flows.loading > 0.99)} branches to within 1 % of their "
        "ratings, so forecast errors trip them.",
    )
    yield Finding(
        "Ratings at 90 %, dispatched anew",
        "28 times the risk",
        f"{tight.risk / base.risk:.2g} times: {_risk(tight)}",
        "Far milder. Our base risk comes from first outages that cascade at either rating.",
    )
    yield Finding(
        "Ratings at 90 %, dispatch held",
        "28 times the risk",
        f"{surprised.risk / base.risk:.2g} times: {_risk(surprised)}",
        "The paper does not say whether it dispatched again. Here redispatch eases the overloads.",
    )
    yield Finding(
        "Ratings at 90 %, dispatch held, no redispatch",
        "not studied",
        f"{unaided[1].risk / unaided[0].risk:.2g} times: "
        f"from {_risk(unaided[0])} to {_risk(unaided[1])}",
        "The rise is sharp once the operator cannot act.",
    )
    yield Finding(
        "Correlated loads",
        "6.0 times the risk; no trip with 76.48 %",
        f"{correlated.risk / base.risk:.2g} times: {_risk(correlated)}; no trip with "
        f"{100 * correlated.intact_probability:.2f} %",
        "The paper's coefficients are not published. We use 0.5 between all loads.",
    )
    states, risk, _ = base.convergence.T
    yield Finding(
        "States needed for 95 % of the risk found",
        "22,033 of 38,178",
        f"{states[risk >= 0.95 * base.risk][0]:,.0f} of {base.states:,}",
        "We take the most probable states first, and merge those that coincide.",
    )
    yield Finding(
        "Probability explored, with the paper's filters",
        "99.98 %",
        f"{100 * filtered.explored_probability:.2f} %",
        f"The risk is then {_risk(filtered)}. Without them, the same budget explores "
        f"{100 * base.explored_probability:.4f} %.",
    )


def _risk(tree: uq.CascadeTree) -> str:
    return f"{tree.risk:.3g} MW (at most {tree.risk_bound:.3g})"
