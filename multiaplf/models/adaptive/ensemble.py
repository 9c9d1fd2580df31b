"""The three views' regressions, their blend and its intervals."""

from dataclasses import dataclass

import numpy as np

from multiaplf.models.adaptive import prior, views
from multiaplf.models.adaptive.conditions import COUNT, Difficulty
from multiaplf.models.adaptive.response import robust_weight
from multiaplf.models.adaptive.ridge import Tier, Tiered
from multiaplf.models.adaptive.spread import Spread
from multiaplf.models.adaptive.views import GAIN, Context, feature_count
from multiaplf.models.base import Floats
from multiaplf.models.learning.learned import Learned

_VIEWS = {"corrected": views.corrected, "direct": views.direct, "like_days": views.like_days}
_RIVALS = ("corrected", "like days", "median of like days", "last like day", *(f"pool's {name}" for name in _VIEWS))
_FEATURE_COUNTS = {name: feature_count(view) for name, view in _VIEWS.items()}
_FEATURE_COUNTS["blend"] = len(_RIVALS) + 1  # and the prior's correction

# A miss of more than so many usual errors counts for less. Below 1, the fit is nearly a median's.
_TOLERANCES = {"corrected": 2.5, "direct": 2.5, "like_days": 0.7, "blend": 0.7}

# What is kept of each forecast until its load comes. The queue holds it as a plain row of RECORD_SIZE numbers.
_RECORD = np.dtype(
    [
        (name, [("features", "f4", count), ("base", "f4"), ("pooled", "f4"), ("forecast", "f4")])
        for name, count in _FEATURE_COUNTS.items()
    ]
    + [("plain", "f4"), ("below", "f4"), ("inflation", "f4"), ("above", "f4"), ("conditions", "f4", COUNT)]
)
RECORD_SIZE = _RECORD.itemsize // np.dtype("f4").itemsize


def _fields(records: Floats) -> np.ndarray:
    """Records (K, H, RECORD_SIZE) as (K, H) with named fields, sharing their memory."""
    return records.view(_RECORD)[..., 0]


def at_todays_size(records: Floats) -> Floats:
    """Records (n, any) of any version. Where there is no scale above the mean, the one below serves."""
    widened = np.pad(records, [(0, 0), (0, RECORD_SIZE - records.shape[1])])
    if records.shape[1] < RECORD_SIZE - COUNT:
        _fields(widened)["above"] = _fields(widened)["below"]
    return widened


@dataclass(frozen=True)
class Prediction:
    """A forecast in units of each entity's size, with all that learning from it will need."""

    mean: Floats  # (K, H)
    scales: Floats  # (2, K, H): the |error| to expect if the load falls below the mean, and if above
    records: Floats  # (K, H, RECORD_SIZE)


class Ensemble(Learned):
    """Each view's forecast is its base plus a regression on its features. Then, for each entity and lead:

        centre = (corrected + direct) / 2
        mean   = centre + c + wᵀ (rivals − centre, c)

    where c is the prior's correction, and w the blend's weights, which start at 0.
    """

    def __init__(self, lead_count: int) -> None:
        def regression(name: str, pool: Tier, own: Tier) -> Tiered:
            return Tiered(lead_count, _FEATURE_COUNTS[name], pool, own)

        self.corrected = regression("corrected", pool=Tier(2, 0.998, 2, 0.1), own=Tier(4, 0.997, 6))
        self.direct = regression("direct", pool=Tier(2, 0.998, 0.7, 0.1), own=Tier(4, 0.997, 6))
        self.like_days = regression("like_days", pool=Tier(1, 0.998, 3, 0.3), own=Tier(2, 0.997, 5))
        self.blend = regression("blend", pool=Tier(3, 0.995, 20, 0.5), own=Tier(3, 0.99, 10, 0.5))
        self.spread = Spread(lead_count)
        self.difficulty = Difficulty()

    @property
    def _regressions(self) -> dict[str, Tiered]:
        return {name: getattr(self, name) for name in _FEATURE_COUNTS}

    def predict(self, context: Context, inflation: Floats, conditions: Floats) -> Prediction:
        """`inflation` (K, H) is the squared error to expect from missing inputs."""
        records = np.empty((*inflation.shape, RECORD_SIZE), np.float32)
        fields = _fields(records)
        pooled, whole = {}, {}  # each regression's forecast: by the pool's weights, and with the entity's own

        def regress(name: str, base: Floats, features: Floats) -> None:
            record = fields[name]
            record["features"] = features.transpose(1, 2, 0)
            from_pool, from_both = self._regressions[name].predict(record["features"])
            pooled[name] = base + from_pool
            whole[name] = base + from_both
            record["base"] = base
            record["pooled"] = from_pool
            record["forecast"] = whole[name]

        seen = {name: view(context) for name, view in _VIEWS.items()}
        for name, view in seen.items():
            regress(name, view.base, view.features.values)
        centre = (whole["corrected"] + whole["direct"]) / 2
        like = seen["like_days"]
        last_like = like.base + like.features["last like day"][0] / GAIN
        others = np.array([whole["corrected"], whole["like_days"], like.base, last_like, *pooled.values()])
        rivals = (GAIN * (others - centre)).clip(-20, 20)

        plain, track_record = self.spread.record(inflation)
        by_name = dict(zip(_RIVALS, rivals[:, None], strict=True))
        inputs = prior.describe(context, seen, centre, by_name, plain, track_record, self.spread.misses())
        correction, below, above = (plain * output for output in prior.predict(inputs))
        scales = np.array([below, above]) * self.difficulty.factors(conditions)
        regress("blend", centre + correction, np.concatenate([rivals, GAIN * correction[None]]))
        fields["plain"] = plain
        fields["below"], fields["above"] = scales
        fields["inflation"] = inflation
        fields["conditions"] = conditions
        return Prediction(whole["blend"], scales, records)

    def learn(self, records: Floats, actual: Floats, ready: Floats) -> None:
        """Learn from the records where `ready` (K, H) is 1."""
        records[ready == 0] = 1  # they get no weight, but must be finite
        fields = _fields(records)
        for name, regression in self._regressions.items():
            record = fields[name]
            miss = np.abs(actual - record["forecast"])
            weight = ready * robust_weight(miss, fields["plain"], _TOLERANCES[name])
            regression.add(record["features"], actual - record["base"], record["pooled"], weight)
        error = actual - fields["blend"]["forecast"]
        scale = np.where(error < 0, fields["below"], fields["above"])
        self.spread.learn(error, ready, fields["plain"], scale, fields["inflation"])
        self.difficulty.learn(fields["conditions"], error, scale, ready)
        centre = (fields["corrected"]["forecast"] + fields["direct"]["forecast"]) / 2
        self.spread.learn_miss(actual - centre, ready, fields["plain"])

    def refit_pool(self) -> None:
        for regression in self._regressions.values():
            regression.refit_pool()

    def refit_entities(self, days: int) -> None:
        for regression in self._regressions.values():
            regression.refit_entities(days)
