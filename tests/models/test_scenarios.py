import numpy as np

from multiaplf.models.sums.scenarios import day_quantiles, peak_chances


def test_tied_peaks_share_their_chance():
    paths = np.array([[1.0, 3, 2], [5, 5, 0], [-3, -2, -1], [0, 9, 1]])
    np.testing.assert_allclose(peak_chances(paths), [0.5 / 4, 2.5 / 4, 1 / 4])


def test_an_unknown_hour_leaves_the_peak_unknown():
    paths = np.array([[1.0, np.nan, 2], [3, np.nan, 0]])
    assert np.isnan(peak_chances(paths)).all()
    assert np.isnan(list(day_quantiles(paths, np.array([0.5])).values())).all()


def test_peak_and_energy_are_taken_path_by_path():
    # Peaks are 4, 6 and 8; energies 5, 6 and 15. The hours' own medians, 6 and 4, would add up to 10.
    paths = np.array([[1.0, 4], [6, 0], [7, 8]])
    day = day_quantiles(paths, np.array([0.0, 0.5, 0.75]))
    np.testing.assert_allclose(day["peak"], [4, 6, 7])
    np.testing.assert_allclose(day["energy"], [5, 6, 10.5])
