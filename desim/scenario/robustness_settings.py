"""The [robustness] table, which switches on the measures of the coupled graph."""

from typing import Literal, Self

from pydantic import model_validator

from desim.measures.robustness import Robustness, Weights
from desim.mechanisms.settings import Positive, Settings, Share


class RobustnessSettings(Settings):
    """The robustness R and its parts, over time. The defaults are those of Wu, Li and Li (2022)."""

    modularity_weight: Share = 1 / 3
    """Lambda 1: the weight of staying in one piece."""
    connectivity_weight: Share = 1 / 3
    """Lambda 2: the weight of the average connectivity. Damage has the weight that is left."""
    structure_exponent: Share = 0.5
    """Gamma: the weight of those three against the load that is supplied."""
    damage_exponent: Positive = 0.5
    """Eta: below 1, it makes a small mean damage count for more."""
    damage_term: Literal["power_of_damage", "power_of_rest"] = "power_of_damage"
    """1 - D^eta, as in the paper's equation; or (1 - D)^eta, which gives its Table IV."""

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        if self.modularity_weight + self.connectivity_weight > 1 + 1e-12:
            raise ValueError("modularity_weight and connectivity_weight add up to more than 1")
        return self

    def measure(self) -> Robustness:
        return Robustness(Weights(**self.model_dump()))
