"""The three views' regressions, their blend and its intervals."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from multiaplf.models.adaptive import views
from multiaplf.models.adaptive.grid import DAYS
from multiaplf.models.adaptive.learned import Learned
from multiaplf.models.adaptive.response import robust_weight
from multiaplf.models.adaptive.ridge import Tier, Tiered
from multiaplf.models.adaptive.spread import SIGN_COUNT, Spread
from multiaplf.models.adaptive.tune import T
from multiaplf.models.adaptive.views import FEATURE_COUNTS, GAIN, Scene, View
from multiaplf.models.base import Floats

_BLEND_FEATURES = 8
_TOLERANCES = T("t1", 1.5), T("t2", 1.5), T("t3", 0.7), T("t4", 0.7)
# A record holds, for each regression, its features, base, pooled prediction and forecast; then the spread's inputs.
_WIDTHS = [count + 3 for count in (*FEATURE_COUNTS.values(), _BLEND_FEATURES)] + [SIGN_COUNT + 3]
_FIELDS = [slice(end - width, end) for width, end in zip(_WIDTHS, accumulate(_WIDTHS), strict=True)]
RECORD_SIZE = sum(_WIDTHS)


@dataclass(frozen=True)
class Outlook:
    """A forecast in units of each entity's size, with all that learning from it will need."""

    mean: Floats  # (K, H)
    scale: Floats  # (K, H): the expected |error|
    records: Floats  # (K, H, RECORD_SIZE)


class Ensemble(Learned):
    def __init__(self, lead_count: int) -> None:
        def tiered(count: int, n: str, pool: Tier, own: Tier, block: int) -> Tiered:
            pool = Tier(T("pm" + n, pool.memory), T("pa" + n, pool.penalty), T("pn" + n, pool.neighbour))
            own = Tier(T("om" + n, own.memory), T("oa" + n, own.penalty), T("on" + n, own.neighbour))
            return Tiered(lead_count, count, pool, own, int(T("b" + n, block)))

        counts = list(FEATURE_COUNTS.values())
        self.corrected = tiered(counts[0], "1", Tier(0.998, 3, 0.5), Tier(0.997, 20, 0), 4)
        self.direct = tiered(counts[1], "2", Tier(0.998, 1, 0.5), Tier(0.997, 20, 0), 4)
        self.like_days = tiered(counts[2], "3", Tier(0.998, 3, 0.3), Tier(0.997, 5, 0), 2)
        self.blend = tiered(_BLEND_FEATURES, "4", Tier(0.99, 3, 0.8), Tier(0.99, 3, 0.5), 3)
        self.spread = Spread(lead_count)

    @property
    def _regressions(self) -> tuple[Tiered, ...]:
        return self.corrected, self.direct, self.like_days, self.blend

    def predict(self, scene: Scene, handicap: Floats) -> Outlook:
        records = np.empty((*handicap.shape, RECORD_SIZE), np.float32)

        def run(index: int, view: View) -> tuple[Floats, Floats]:
            record = records[..., _FIELDS[index]]
            np.clip(view.features, -20, 20, out=record[..., :-3])
            pooled, whole = self._regressions[index].predict(record[..., :-3])
            record[..., -3], record[..., -2], record[..., -1] = view.base, pooled, view.base + whole
            return view.base + pooled, view.base + whole

        like = views.like_days(scene)
        pool_first, first = run(0, views.corrected(scene))
        pool_second, second = run(1, views.direct(scene))
        pool_third, third = run(2, like)
        centre = (first + second) / 2
        last_like = like.base + like.features[..., 0] / GAIN
        change = like.base + like.features[..., 3] / GAIN - centre
        options = GAIN * (np.array([first, third, like.base, last_like, pool_first, pool_second, pool_third]) - centre)
        options = np.concatenate([options, np.tanh(3 * options[1:2]) / 3])
        _, mean = run(3, View(centre, options.transpose(1, 2, 0)))

        kinds = scene.drivers[:12, :, DAYS:].reshape(12, len(mean), -1)
        weather = scene.effects[1:].sum(axis=0)
        weather = (weather[:, DAYS:] - views.week_mean(weather)).reshape(mean.shape)
        level = mean - np.tile(views.week_mean(scene.loads)[:, 0], scene.days_ahead)
        sizes = np.array([first - second, third - centre, change, weather, mean - like.base])
        flags = np.array([kinds[0], np.minimum(kinds[5:].sum(axis=0), 1), np.tanh(GAIN * level)])
        scale, plain, signs = self.spread.scale(sizes, flags, handicap)
        record = records[..., _FIELDS[-1]]
        record[..., :-3], record[..., -3], record[..., -2], record[..., -1] = signs, scale, plain, handicap
        return Outlook(mean, scale, records)

    def learn(self, records: Floats, actual: Floats, ready: Floats) -> None:
        """Learn from the records where `ready` is 1."""
        record = records[..., _FIELDS[-1]]
        scale, plain = (np.where(ready > 0, record[..., column], 1) for column in (-3, -2))
        for regression, field, tolerance in zip(self._regressions, _FIELDS, _TOLERANCES, strict=False):
            part = records[..., field]
            error = actual - part[..., -1]
            weight = ready * robust_weight(np.abs(error), plain, tolerance)
            regression.add(part[..., :-3], actual - part[..., -3], part[..., -2], weight)
        self.spread.learn(error, ready, scale, plain, record[..., -1], record[..., :-3])

    def refit(self, days: int) -> None:
        for part in (*self._regressions, self.spread):
            part.refit(days)
