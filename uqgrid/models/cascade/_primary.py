"""Primary control: the frequency at which generators and loads meet an island's imbalance."""

from uqgrid._core.arrays import Floats
from uqgrid.models.cascade._islands import Islands
from uqgrid.models.cascade._sharing import share


def primary_response(islands: Islands) -> tuple[Floats, Floats]:
    """Each generator's change in MW, and each island's new deviation in Hz, which may be inf."""
    system = islands.system
    damping = system.settings.self_regulation * islands.connected
    change, fall = share(
        system, islands.states.generation, islands.of_unit, islands.deficit(), system.gain, damping
    )
    return change, islands.deviation - fall
