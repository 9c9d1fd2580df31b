"""The three views' regressions, their blend and its intervals."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from multiaplf.models.adaptive import prior
from multiaplf.models.adaptive.learned import Learned
from multiaplf.models.adaptive.response import robust_weight
from multiaplf.models.adaptive.ridge import Tier, Tiered
from multiaplf.models.adaptive.spread import Spread
from multiaplf.models.adaptive.views import FEATURE_COUNTS, GAIN, Scene, View
from multiaplf.models.base import Floats

_BLEND_FEATURES = 8
# A miss of more than so many usual errors counts for less. Below 1, the fit is nearly a median's.
_TOLERANCES = 2.5, 2.5, 0.7, 0.7
# A record holds, for each regression, its features, base, pooled prediction and forecast; then the spread's inputs.
_WIDTHS = [count + 3 for count in (*FEATURE_COUNTS.values(), _BLEND_FEATURES)] + [3]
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
        corrected, direct, like_days = FEATURE_COUNTS.values()
        self.corrected = Tiered(lead_count, corrected, Tier(2, 0.998, 2, 0.1), Tier(4, 0.997, 6))
        self.direct = Tiered(lead_count, direct, Tier(2, 0.998, 0.7, 0.1), Tier(4, 0.997, 6))
        self.like_days = Tiered(lead_count, like_days, Tier(1, 0.998, 3, 0.3), Tier(2, 0.997, 5))
        self.blend = Tiered(lead_count, _BLEND_FEATURES, Tier(3, 0.995, 20, 0.5), Tier(3, 0.99, 10, 0.5))
        self.spread = Spread(lead_count)

    @property
    def _regressions(self) -> tuple[Tiered, ...]:
        return self.corrected, self.direct, self.like_days, self.blend

    def predict(self, scene: Scene, handicap: Floats) -> Outlook:
        records = np.empty((*handicap.shape, RECORD_SIZE), np.float32)

        def regress(index: int, view: View) -> tuple[Floats, Floats]:
            record = records[..., _FIELDS[index]]
            record[..., :-3] = view.features.transpose(1, 2, 0)
            pooled, whole = self._regressions[index].predict(record[..., :-3])
            record[..., -3], record[..., -2], record[..., -1] = view.base, pooled, view.base + whole
            return view.base + pooled, view.base + whole

        seen = [look(scene) for look in FEATURE_COUNTS]
        pooled, (first, second, third) = zip(*(regress(index, view) for index, view in enumerate(seen)), strict=True)
        centre, like = (first + second) / 2, seen[2]
        last_like = like.base + like.features[0] / GAIN
        options = (GAIN * (np.array([first, third, like.base, last_like, *pooled]) - centre)).clip(-20, 20)

        plain, record = self.spread.record(handicap)
        correction, widening = prior.consult(prior.describe(scene, seen, centre, options, plain, record))
        correction, scale = plain * correction, plain * widening
        _, mean = regress(3, View(centre + correction, np.concatenate([options, GAIN * correction[None]])))
        records[..., -3], records[..., -2], records[..., -1] = plain, scale, handicap
        return Outlook(mean, scale, records)

    def learn(self, records: Floats, actual: Floats, ready: Floats) -> None:
        """Learn from the records where `ready` is 1."""
        records[ready == 0] = 1
        plain, scale, handicap = records[..., _FIELDS[-1]].transpose(2, 0, 1)
        for regression, field, tolerance in zip(self._regressions, _FIELDS, _TOLERANCES, strict=False):
            record = records[..., field]
            error = actual - record[..., -1]
            weight = ready * robust_weight(np.abs(error), plain, tolerance)
            regression.add(record[..., :-3], actual - record[..., -3], record[..., -2], weight)
        self.spread.learn(error, ready, plain, scale, handicap)  # the last error is the blend's

    def refit_pool(self) -> None:
        for regression in self._regressions:
            regression.refit_pool()

    def refit_entities(self, days: int) -> None:
        for regression in self._regressions:
            regression.refit_entities(days)
