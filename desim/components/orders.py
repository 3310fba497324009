"""The conditions that a component can be in, and the orders that its process receives."""

from typing import NamedTuple

from desim.engine.event_log import Cause

# The marks of the topology matrix T, without their sign.
ABSENT, IN_SERVICE, OPENED, DISRUPTED = range(4)
OPEN, RECLOSE, DAMAGE, REPAIR, SUSPEND, RESUME = range(6)
# The damage rates at which the failure states 2 to 5 begin. States 6 to 9 are 1 to 4, disconnected.
DAMAGE_BOUNDS = SLIGHT, MODERATE, SEVERE, COMPLETE = (0.1, 0.2, 0.45, 0.8)
NOTHING = -1


class Order(NamedTuple):
    action: int
    cause: Cause
    damage: float = 0.0
    is_failure: bool = False
    need: int = NOTHING
    """For SUSPEND, the number of the need that is not met."""
