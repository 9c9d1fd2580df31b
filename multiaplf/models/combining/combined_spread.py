"""How far a combination will miss, from how far it has missed and from what its components say today."""

import numpy as np

from multiaplf.models.adaptive.ridge import neighbours
from multiaplf.models.base import Floats, Mask
from multiaplf.models.learning.first_weights import weights_drawn_to
from multiaplf.models.learning.learned import Learned

# Of each sign, until the regression has learned better.
FIRST_WEIGHTS = {
    "usual error": 0.0,
    "recent error": 0.0,
    "recent error over all leads": 0.0,
    "disagreement": 0.0,
    "festive day": 0.15,
    "our model's spread": 0.0,
    "components' spread": 0.95,
    "constant": 0.0,
}
_PENALTY = 500.0
_MEMORY = 0.997
_ERROR_MEMORIES = np.array([0.975, 0.975, 0.7, 0.7])[:, None]
_LARGEST_ERROR = 6.0
_SMALLEST_SHARE = 0.4  # of the usual error, that is ever expected
_WIDENING_RATE = 0.03


class CombinedSpread(Learned):
    """A ridge regression of the |error| on signs of a hard hour, for each entity, and a factor c:

        expected |error| = c wᵀ signs

    c drifts until the 90% intervals hold. Errors are in units of the components' usual error.
    """

    def __init__(self, hours_ahead: int) -> None:
        self._neighbours = neighbours(hours_ahead, 0.6)
        self.errors = np.zeros((0, 4, hours_ahead))  # sums of 1 and |error| over weeks, and over days
        self.products = np.zeros((0, len(FIRST_WEIGHTS) + 1, len(FIRST_WEIGHTS) + 1))  # of (signs, |error|)
        self.log_widening = np.zeros(0)

    def signs(self, disagreement: Floats, is_festive: Mask, own_spread: Floats, components_spread: Floats) -> Floats:
        """(K, H, signs), in the order of FIRST_WEIGHTS."""
        count, total, recent_count, recent_total = (self.errors @ self._neighbours).swapaxes(0, 1)
        usual = (total + 4) / (count + 4.5)
        recent = (recent_total + 2 * usual) / (recent_count + 2)
        signs = np.broadcast_arrays(
            usual,
            recent,
            recent.mean(axis=1, keepdims=True),
            np.minimum(disagreement, 4),
            is_festive * usual,
            usual * np.minimum(own_spread, 5),
            np.minimum(components_spread, 5),
            1,
        )
        return np.stack(signs, axis=-1)

    def expected(self, signs: Floats) -> Floats:
        """The |error| (K, H), before it is widened."""
        weights = weights_drawn_to(np.array(list(FIRST_WEIGHTS.values())), self.products, _PENALTY)
        usual = signs[..., 0]
        return np.maximum((signs @ weights)[..., 0], _SMALLEST_SHARE * usual)

    def learn(self, signs: Floats, expected: Floats, error: Floats, is_outside: Mask, arrived: Mask) -> None:
        """From one origin's |errors| (K, H), and whether each load fell outside its 90% interval."""
        error = np.minimum(error, _LARGEST_ERROR)
        ones = np.ones_like(error)
        updated = _ERROR_MEMORIES * self.errors + np.stack([ones, error, ones, error], axis=1)
        self.errors = np.where(arrived[:, None], updated, self.errors)
        rows = np.dstack([signs, error]) * (arrived / expected**0.75)[..., None]
        self.products *= _MEMORY ** arrived.mean(axis=1)[:, None, None]
        self.products += rows.swapaxes(1, 2) @ rows
        excess = (arrived * (is_outside - 0.1)).mean(axis=1)
        self.log_widening = (self.log_widening + _WIDENING_RATE * excess).clip(-1, 1)
