"""Declared generation: added to the loads before the models see them, and taken off their forecasts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from multiaplf import clock
from multiaplf.domain.finding import Finding, Kind
from multiaplf.domain.weather import DRIVERS, usual_column
from multiaplf.engine.stages import Draft
from multiaplf.models import generation
from multiaplf.models.adaptive.gaps import fill
from multiaplf.models.base import GENERATION_PART, PAST, Floats, Indices, Steps, Window
from multiaplf.models.bounds import Bounds
from multiaplf.models.learning.learned import Learner
from multiaplf.models.learning.revisions import Revisions
from multiaplf.settings import Settings
from multiaplf.settings.entities import Generation

_STD_OF_ERROR = 1.4  # mean |errors|; above a normal's 1.25, since a load's peaked distribution is stretched to it


class Plants:
    """Of a pool's active entities at one origin. Arrays are (K, PAST + H)."""

    def __init__(
        self,
        declared: Iterable[Sequence[Generation]],
        weather: Mapping[str, Floats],
        origin: int,
        settings: Settings,
    ) -> None:
        """`declared` has each row's plants."""
        self._weather = weather
        self._plants: dict[int, list[generation.Plant]] = {}
        self.undriven: dict[int, Generation] = {}  # by row: a plant that runs, and whose weather is wholly missing
        usual = {kind: usual_column(tuple(weather), names) for kind, names in DRIVERS.items()}
        self._shapes = [generation.shape(kind, weather[name]) for kind, name in usual.items() if name]
        hour_count = max((values.shape[1] for values in weather.values()), default=PAST + 1)
        hours = origin - PAST + np.arange(hour_count)
        for row, plants in enumerate(declared):
            for plant in plants:
                running = hours >= _first_hour(plant, settings)
                values = weather.get(plant.column or usual[plant.kind] or "")
                if values is not None and not np.isnan(values[row]).all():
                    shape = generation.shape(plant.kind, values[[row]])[:, 0]
                    driven = generation.Plant(plant.kind, plant.capacity, shape, running)
                    self._plants.setdefault(row, []).append(driven)
                elif running[-1]:
                    self.undriven[row] = plant

    def shapes(self) -> list[Floats]:
        """What any plant would have given, declared or not, as (n, K, PAST) for each kind."""
        shapes = list(self._shapes)
        if self._plants:
            own = {
                row: np.concatenate([each.shape * each.running for each in plants])
                for row, plants in self._plants.items()
            }
            any_variable = next(iter(self._weather.values()))
            declared = np.zeros((max(map(len, own.values())), *any_variable.shape))
            for row, shape in own.items():
                declared[: len(shape), row] = shape
            shapes.append(declared)
        return [shape[..., :PAST] for shape in shapes]

    def outputs(self, window: Window, rows: Indices) -> dict[str, Floats]:
        """By kind, for a window of net loads that has those of the rows. NaN for an entity without a plant."""
        if not self._plants:
            return {}
        outputs = {kind: np.full(window.calendar.hour.shape, np.nan) for kind in DRIVERS}
        for place in np.flatnonzero(np.isin(rows, list(self._plants))):
            plants = self._plants[rows[place]]
            controls = []
            if "temperature" in window.weather:
                controls.append(fill(window.weather["temperature"][[place], :PAST])[0] / 10)
            for output in outputs.values():
                output[place] = 0
            given = generation.outputs(plants, window.loads[place], window.calendar.day_off[place], controls)
            for plant, output in zip(plants, given, strict=True):
                outputs[plant.kind][place] += output
        return outputs


def _first_hour(plant: Generation, settings: Settings) -> int:
    if plant.start is None:
        return 0
    return settings.grid.hourly.number(clock.moment(clock.local_time(plant.start, 0, settings.timezone)))


def lacking_weather(entity: str, plant: Generation) -> Finding:
    wanted = f"'{plant.column}'" if plant.column else {"solar": "irradiance", "wind": "wind speed"}[plant.kind]
    text = (
        f"Its {plant.kind} generation needs the weather's {wanted}, which is missing, so it is not told apart from the "
        "load. Add that column, or give its name as `column` in the plant's settings."
    )
    return Finding(Kind.NO_WEATHER, text, (entity,), evidence={"plant": plant.kind})


def total(outputs: Mapping[str, Floats]) -> Floats:
    return np.nansum(list(outputs.values()), axis=0)


def by_step(hourly: Floats, per_hour: int) -> Floats:
    """(K, hours, N): sloping within each hour, and with its mean."""
    slope = np.gradient(hourly, axis=1).clip(-2 * hourly, 2 * hourly)
    from_middle = np.arange(per_hour) - (per_hour - 1) / 2
    return hourly[..., None] + slope[..., None] * from_middle / per_hour


def as_gross(window: Window, output: Floats) -> Window:
    """With others' forecasts too."""
    steps = window.steps
    if steps:
        fine = by_step(output, steps.loads.shape[-1])
        outside = {name: values + fine[:, PAST:] for name, values in steps.outside.items()}
        steps = Steps(steps.loads + fine[:, : PAST + 1], outside)
    outside = {name: values + output[:, PAST:] for name, values in window.outside.items()}
    return replace(window, loads=window.loads + output[:, :PAST], outside=outside, steps=steps)


@dataclass(frozen=True)
class Generated:
    """What the plants give in the steps ahead, (K, steps) each."""

    outputs: dict[str, Floats]  # by kind; NaN for an entity without a plant
    std: Floats  # of their total
    bounds: Bounds  # of the net load

    def taken_off(self, draft: Draft, *, is_ours: bool) -> Draft:
        """Another's forecast goes back to what it was."""
        gross = draft.forecast
        output = total(self.outputs)
        if is_ours:
            widening = np.hypot(1, self.std / np.where(gross.std > 0, gross.std, np.inf))
            net = self.bounds.hold(gross.moved(gross.mean - output, widening))
        else:
            net = gross.moved(gross.mean - output, np.ones(1))
        parts = draft.parts | {GENERATION_PART: net.mean - gross.mean} if draft.parts else {}
        return replace(draft, forecast=net, bounds=self.bounds, parts=parts, generated=self.outputs)


class Generating(Learner):
    """Learns how far the plants' output can be trusted."""

    def __init__(self, hours_ahead: int, per_hour: int) -> None:
        super().__init__()
        self._per_hour = per_hour
        self.revisions = Revisions(hours_ahead)

    def ahead(self, window: Window, outputs: Mapping[str, Floats], learned: Bounds, stated: Bounds) -> Generated:
        """The `learned` bounds are those of the gross load."""
        self.align(window.entities)
        output = total(outputs)
        self.revisions.learn(output, self.advance(window.origin))
        std = _STD_OF_ERROR * self.revisions.doubt(output).repeat(self._per_hour, axis=1)
        steps = {kind: by_step(each, self._per_hour)[:, PAST:].reshape(std.shape) for kind, each in outputs.items()}
        has_plant = np.isfinite(next(iter(steps.values())))
        in_service = stated.lower < stated.upper
        steps = {kind: each * in_service for kind, each in steps.items()}
        return Generated(steps, std, learned.replaced(has_plant, stated))
