"""A solved AC state before any outage, and the slopes of a result in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid.ac._network import ACNetwork, Phasors
from uqgrid.grid.dc.opf import Slopes

# MW of demand; what the dispatch goes by; and MW of capacity, or None for the case's own.
Sample = tuple[Floats, Floats, Floats | None]


@dataclass(frozen=True)
class ACWeights:
    """The slopes of some result in the parts of an `ACState`.

    Attributes:
        voltage, set_points: In each bus's angle (real) and log voltage (imaginary).
        demand, generation: In active (real) and reactive (imaginary) power.
    """

    voltage: Phasors
    set_points: Phasors
    demand: Phasors
    generation: Phasors
    cost: float = 0.0
    shed: float = 0.0
    spill: float = 0.0


@dataclass(frozen=True)
class ACState:
    """The dispatch of one sample. Its arrays are per unit.

    Attributes:
        voltage: Per bus.
        set_points: The same, but with its set point where a generator has had to let that go.
        demand: What is served at each bus.
        generation: Per generator.
        capacity: MW per generator, or None for the case's own.
        shed, spill: MW of load and of generation given up.
        slopes: Turns a result's weights into its slopes in the MW that the dispatch was given.
    """

    voltage: Phasors
    set_points: Phasors
    demand: Phasors
    generation: Phasors
    capacity: Floats | None
    cost: float
    shed: float
    spill: float
    slopes: Callable[[ACWeights], Slopes]


class PreOutageStates:
    """Some states of a sequence, with their arrays side by side.

    Attributes:
        start: The voltages from which flows after an outage start.
    """

    def __init__(self, circuit: ACNetwork, states: Sequence[ACState], chosen: Ints) -> None:
        self.chosen, own = chosen, [states[place] for place in chosen]
        self.voltage, start, self.demand, self.generation = (
            np.column_stack([getattr(state, name) for state in own])
            for name in ("voltage", "set_points", "demand", "generation")
        )
        usual = circuit.grid.gen[:, col.PMAX]
        capacity = [usual if state.capacity is None else state.capacity for state in own]
        self.capacity = np.clip(np.column_stack(capacity), 0, col.UNLIMITED)
        self.start = np.where(circuit.energised[:, None], start, 1)
        self.powers = circuit.powers(self.voltage)


class PreOutageWeights:
    """The slopes of a result in the arrays of `PreOutageStates`, as in `ACWeights`."""

    def __init__(self, before: PreOutageStates) -> None:
        self.set_points, self.demand = np.zeros((2, *before.voltage.shape), complex)
        self.generation = np.zeros(before.generation.shape, complex)
        self.capacity = np.zeros(before.capacity.shape)
        self.powers = np.zeros((2, *before.powers[0].shape), complex)
