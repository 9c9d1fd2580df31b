"""How far to trust an effect that is added to a forecast, going by how much it has been revised afterwards."""

import numpy as np
from numpy.typing import NDArray

from multiaplf.clock import HOURS_PER_DAY as DAY
from multiaplf.models.base import Floats
from multiaplf.models.learning.learned import Learned

_MEMORY = 0.93
_FIRST_SHARE = 0.25  # of the effect; it counts for one day
_DAYS_FOR_SIZE = 7


class Revisions(Learned):
    """An effect is revised when the real weather is known, and when its weights are fitted anew.

    Series are (K, hours), and the last `hours_ahead` of them lie after the origin.
    """

    def __init__(self, hours_ahead: int) -> None:
        self._hours_ahead = hours_ahead
        self.said: Floats = np.zeros((0, min(hours_ahead, DAY)))
        self.totals = np.zeros((0, 2))  # of the |revision|, and of the |effect|

    def learn(self, effect: Floats, elapsed: NDArray[np.int64] | int) -> None:
        origin = effect.shape[1] - self._hours_ahead
        leads = np.arange(self.said.shape[1])
        columns = (origin - np.reshape(elapsed, (-1, 1)) + leads).clip(0)
        has_said = self.said.any(axis=1, keepdims=True)
        revised = np.take_along_axis(effect, columns, axis=1) * has_said
        news = np.abs([revised - self.said, (revised + self.said) / 2]).mean(axis=2).T
        self.totals = _MEMORY * self.totals + news
        self.said = effect[:, origin + leads]

    def doubt(self, effect: Floats) -> Floats:
        """The |error| to expect, (K, H). The hour's usual effect counts too, as a dull day may turn out bright."""
        past, ahead = np.split(np.abs(effect), [-self._hours_ahead], axis=1)
        usual = past[:, -_DAYS_FOR_SIZE * DAY :].reshape(len(past), -1, DAY).mean(axis=1)
        size = np.maximum(ahead, (ahead + usual[:, np.arange(self._hours_ahead) % DAY]) / 2)
        day = size.mean(axis=1) + np.finfo(float).tiny
        total_revision, total_effect = self.totals.T
        share = (total_revision + _FIRST_SHARE * day) / (total_effect + day)
        return size * share[:, None]
