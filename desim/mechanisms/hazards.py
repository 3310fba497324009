"""Thazard: storms and regional events, which strike all layers at once."""

import math
from abc import abstractmethod
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from desim.arrays import Floats, Ints
from desim.components.hooks import Mechanism
from desim.components.world import World
from desim.engine.event_log import NO_EVENT, Cause
from desim.errors import refusal, some_of
from desim.mechanisms.assembly import Assembly, MechanismSettings
from desim.mechanisms.fragility import Fragility
from desim.mechanisms.settings import NotNegative, Positive
from desim.network.geography import Places, places, to_km
from desim.network.outage_data import HOURS_PER_YEAR

Position = Annotated[
    list[Annotated[float, Field(allow_inf_nan=False)]], Field(min_length=2, max_length=2)
]
# A storm sets in this many radii before the first component, where it has 1% of its intensity.
LEAD_RADII = 3.0


class Exposure(NamedTuple):
    distance_km: Floats
    """By component, how near the hazard's centre comes."""
    way_km: Floats
    """How far the centre has moved by then."""


class HazardSettings(MechanismSettings):
    at_h: NotNegative | None = None
    """When it begins. By default at 0."""
    per_year: Positive | None = None
    """Or how often it comes, at random times."""
    intensity: Positive
    """The median of its intensity at the centre, in the unit of the fragility curves."""
    intensity_dispersion: NotNegative = 0.0
    """The standard deviation of that intensity's logarithm."""
    radius_km: Positive
    """At the distance d, the intensity is exp(-d^2 / (2 radius^2)) of that at the centre."""
    fragility: Annotated[dict[str, Fragility], Field(min_length=1)]
    """A curve for each kind or id that it can disrupt, in any layer."""

    @model_validator(mode="after")
    def _timed_once(self) -> Self:
        if self.at_h is not None and self.per_year is not None:
            raise ValueError("give at_h or per_year, not both")
        return self

    @property
    @abstractmethod
    def _point(self) -> list[float] | None: ...

    @abstractmethod
    def expose(self, sites: Places, point_km: Floats | None, lots: Floats) -> Exposure:
        """Place one occurrence, by two random numbers."""

    def build(self, assembly: Assembly, key: str) -> "Hazard":
        if (self.at_h or 0.0) > assembly.horizon_h:
            assembly.refuse(f"{key}.at_h", f"is after horizon_h = {assembly.horizon_h:g}")
        curve_of = np.full(len(assembly.grid.components), -1)
        curves: list[Fragility] = []
        for _, rows, curve in assembly.general_first(f"{key}.fragility", self.fragility):
            curve_of[rows] = len(curves)
            curves.append(curve)
        exposed, everywhere = np.flatnonzero(curve_of >= 0), places(assembly.grid)
        unplaced = exposed[np.isnan(everywhere.middle_km[exposed]).any(axis=1)]
        if len(unplaced) or not len(exposed):
            names = some_of(assembly.ids(unplaced))
            raise refusal("", f"{names} have no coordinates" if names else "exposes no component")
        sites = Places(everywhere.start_km[exposed], everywhere.end_km[exposed])
        east_km, north_km = np.ptp(np.vstack(sites), axis=0)
        assembly.notes.append(
            f"{key} can hit {len(exposed)} components, within {east_km:,.4g} by {north_km:,.4g} km"
        )
        assembly.can_be_disrupted[exposed] = True
        point_km = (
            None if self._point is None else to_km(assembly.grid, *np.array([self._point]).T)[0]
        )
        groups = [(curve, np.flatnonzero(curve_of[exposed] == k)) for k, curve in enumerate(curves)]
        return Hazard(key, self, exposed, sites, point_km, groups)


class StormSettings(HazardSettings):
    """A storm that crosses the system on a straight track."""

    speed_km_h: Positive
    """How fast it moves."""
    heading_deg: Annotated[float, Field(allow_inf_nan=False)] | None = None
    """Where it moves to, clockwise from north. By default at random."""
    through: Position | None = None
    """A point [x, y] of its track, in the grid's coordinates. By default it crosses anywhere."""

    @property
    def _point(self) -> list[float] | None:
        return self.through

    def expose(self, sites: Places, point_km: Floats | None, lots: Floats) -> Exposure:
        heading = (
            2 * math.pi * lots[0] if self.heading_deg is None else math.radians(self.heading_deg)
        )
        ahead = np.array([math.sin(heading), math.cos(heading)])
        right = np.array([ahead[1], -ahead[0]])
        side_km, along_km = np.array(sites) @ right, np.array(sites) @ ahead
        track_km = (
            side_km.min() + lots[1] * np.ptp(side_km) if point_km is None else point_km @ right
        )
        one, other = side_km - track_km
        # How far along each component its point nearest the track is.
        share = np.clip(
            np.divide(one, one - other, out=np.full(len(one), 0.5), where=one != other), 0, 1
        )
        way_km = along_km[0] + share * (along_km[1] - along_km[0]) - along_km.min()
        return Exposure(np.abs(one + share * (other - one)), way_km + LEAD_RADII * self.radius_km)


class RegionalEventSettings(HazardSettings):
    """A blow to a whole region at one instant, such as an earthquake."""

    centre: Position | None = None
    """Its centre [x, y], in the grid's coordinates. By default anywhere in the system's extent."""

    @property
    def _point(self) -> list[float] | None:
        return self.centre

    def expose(self, sites: Places, point_km: Floats | None, lots: Floats) -> Exposure:
        if point_km is None:
            point_km = np.vstack(sites).min(axis=0) + lots * np.ptp(np.vstack(sites), axis=0)
        span_km, away_km = sites.end_km - sites.start_km, point_km - sites.start_km
        share = (away_km * span_km).sum(axis=1) / np.maximum((span_km**2).sum(axis=1), 1e-300)
        nearest_km = away_km - np.clip(share, 0, 1)[:, None] * span_km
        return Exposure(np.hypot(*nearest_km.T), np.zeros(len(share)))


class Hazard(Mechanism):
    """Each component has a strength for each occurrence, and fails when the intensity reaches it.

    A link is judged at its point nearest the centre. No draw looks at the state of the system.
    """

    def __init__(
        self,
        key: str,
        settings: HazardSettings,
        exposed: Ints,
        sites: Places,
        point_km: Floats | None,
        groups: list[tuple[Fragility, Ints]],
    ) -> None:
        self._key, self._settings, self._exposed = key, settings, exposed
        self._sites, self._point_km, self._groups = sites, point_km, groups
        self._name = "storm" if isinstance(settings, StormSettings) else "regional_event"
        self.memoryless_and_independent = settings.per_year is None

    def attach(self, world: World) -> None:
        super().attach(world)
        key, ids = self._key, [world.grid.components.ids[c] for c in self._exposed]
        self._arrival = world.activities.add(key, [""], self._occur, harms=True)
        self._timer = world.activities.add(f"{key}/Thazard", [""], self._strike)
        self._shape = world.streams.stream(f"{key}/shape", ["first", "second", "intensity"])
        self._trials = world.streams.chances(f"{key}/fails", ids)
        self._strengths = world.streams.stream(f"{key}/strength", ids)
        self._blows: list[tuple[float, int, int]] = world.state.list([])
        """(time, component, the hazard's event), the latest first."""

    def start(self) -> None:
        if self._settings.per_year is None:
            self._arrival.start_at(0, self._settings.at_h or 0.0)
        else:
            self._arrival.start(0, HOURS_PER_YEAR / self._settings.per_year)

    def _occur(self, _: int) -> None:
        world, settings, lots = self.world, self._settings, self._shape.uniforms()
        if settings.per_year is not None:
            self.start()
        event = world.announce(self._name, Cause("Thazard", self._name, NO_EVENT))
        distance_km, way_km = settings.expose(self._sites, self._point_km, lots[:2])
        peak = settings.intensity * math.exp(settings.intensity_dispersion * ndtri(lots[2]))
        felt = peak * np.exp(-0.5 * (distance_km / settings.radius_km) ** 2)
        chance, strength = np.zeros((2, len(felt)))
        ranks = self._strengths.uniforms()
        for curve, members in self._groups:
            chance[members] = curve.chance(felt[members])
            strength[members] = curve.intensity(ranks[members] * chance[members])
        hit = self._trials.which(chance)
        delay_h = np.zeros(len(hit))
        if isinstance(settings, StormSettings):
            ratio = np.maximum(felt[hit] / np.maximum(strength[hit], 1e-300), 1.0)
            early_km = settings.radius_km * np.sqrt(2 * np.log(ratio))
            delay_h = np.maximum(way_km[hit] - early_km, 0.0) / settings.speed_km_h
        # The weakest first, so that the queue for crews favours no place in the file.
        order = np.argsort(ranks[hit])[::-1]
        times_h, components = world.clock.now_h + delay_h[order], self._exposed[hit][order]
        self._blows += [
            (time_h, c, event)
            for time_h, c in zip(times_h.tolist(), components.tolist(), strict=True)
        ]
        self._blows.sort(key=lambda blow: -blow[0])
        self._await_next()

    def _strike(self, _: int) -> None:
        component, event = self._blows.pop()[1:]
        self.world.disrupt(component, Cause("Thazard", self._name, event))
        self._await_next()

    def _await_next(self) -> None:
        if self._blows:
            self._timer.start_at(0, self._blows[-1][0])
