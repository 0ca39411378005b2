"""Probabilistic DC flow: how forecast errors spread the flows of one state."""

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.models._switching import Solver, add_multiple, apply_outages, transfer
from uqgrid.models.cascade._islands import Islands
from uqgrid.models.cascade._system import Controls, Sensitivities


def flows_of(solver: Solver, injection: Floats, factors: Floats, out: Ints) -> Floats:
    """The flows that injections cause after the outages, leaving phase shifts aside."""
    flows = np.empty(len(solver.ends))
    transfer(solver, injection, flows)
    apply_outages(flows, factors, out)
    return flows


def balancing_weights(islands: Islands, controls: Controls) -> Floats:
    """Each bus's share in taking up its island's forecast errors.

    Where no generator is meant to, all of them do. Where there is none, the island is dead, and
    any of its buses will do.
    """
    of_bus, of_unit = islands.of_bus, islands.of_unit
    weights, meant, total = np.zeros(len(of_bus)), np.zeros(len(of_bus)), np.zeros(len(of_bus))
    for unit in range(len(of_unit)):
        if controls.balancing[unit]:
            meant[of_unit[unit]] += islands.capacity[unit]
    for unit in range(len(of_unit)):
        if controls.balancing[unit] or meant[of_unit[unit]] == 0:
            weights[controls.bus[unit]] += islands.capacity[unit]
            total[of_unit[unit]] += islands.capacity[unit]
    for bus in range(len(of_bus)):
        if total[of_bus[bus]] == 0:
            weights[bus] = total[of_bus[bus]] = 1.0
        weights[bus] /= total[of_bus[bus]]
    return weights


def balanced(injection: Floats, island: Ints, weights: Floats) -> Floats:
    """These injections, with each island's total taken up by ``weights``."""
    total, result = np.zeros(len(injection)), np.empty(len(injection))
    for bus in range(len(injection)):
        total[island[bus]] += injection[bus]
    for bus in range(len(injection)):
        result[bus] = injection[bus] - weights[bus] * total[island[bus]]
    return result


def flow_variance(intact: Sensitivities, factors: Floats, out: Ints) -> Floats:
    """In MW squared, if the generators balance the errors as in the intact grid."""
    variance, terms = np.zeros(factors.shape[1]), np.empty(factors.shape[1])
    add_multiple(variance, 1.0, intact.flow_variance)
    for k in range(len(out)):
        cross, own = intact.flow_covariance[out[k]], factors[k]
        half = 0.5 * cross[out[k]]
        for branch in range(len(terms)):
            terms[branch] = cross[branch] + half * own[branch]
        for j in range(k):
            add_multiple(terms, cross[out[j]], factors[j])
        for branch in range(len(terms)):
            variance[branch] += 2 * terms[branch] * own[branch]
    return variance


def add_balancing_variance(
    variance: Floats,
    intact: Sensitivities,
    solver: Solver,
    part: Ints,
    of_bus: Ints,
    weights: Floats,
    factors: Floats,
    out: Ints,
) -> None:
    """Add what it changes that each island takes up its own errors, by these ``weights``."""
    buses, sizes, count, largest = len(of_bus), np.zeros(len(of_bus)), 0, of_bus[0]
    for bus in range(buses):
        sizes[of_bus[bus]] += 1
        count = max(count, of_bus[bus] + 1)
        if sizes[of_bus[bus]] > sizes[largest]:
            largest = of_bus[bus]
    # The covariance of each island's total error with each bus's, and with each island's.
    with_bus, totals = np.zeros((count, buses)), np.zeros((count, count))
    add_multiple(with_bus[largest], 1.0, intact.bus_total)
    for bus in range(buses):
        if of_bus[bus] != largest:
            add_multiple(with_bus[of_bus[bus]], 1.0, intact.bus_covariance[bus])
            add_multiple(with_bus[largest], -1.0, intact.bus_covariance[bus])
    responses, own = np.zeros((count, len(variance))), np.empty(buses)
    for island in range(count):
        for bus in range(buses):
            totals[island, of_bus[bus]] += with_bus[island, bus]
            own[bus] = weights[bus] if of_bus[bus] == island else 0.0
        if totals[island, island] <= 0:
            continue
        response = flows_of(solver, balanced(own, part, intact.weights), factors, out)
        terms = flows_of(solver, balanced(with_bus[island], part, intact.weights), factors, out)
        add_multiple(responses[island], 1.0, response)
        add_multiple(terms, -0.5 * totals[island, island], response)
        for other in range(island):
            add_multiple(terms, -totals[island, other], responses[other])
        for branch in range(len(variance)):
            variance[branch] -= 2 * terms[branch] * response[branch]
