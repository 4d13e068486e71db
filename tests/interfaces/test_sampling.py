import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist
from sklearn.cluster import KMeans

import kmga


@pytest.mark.parametrize(
    ("count", "k", "n"), [(2000, 200, 2), (2000, 200, 10), (500, 7, 100), (65, 65, 1)]
)
def test_kmeans_matches_scikit_learn(count, k, n):
    points = 1e6 + np.random.default_rng(0).random((count, n))
    reference = KMeans(k, init=points[:k], n_init=1, tol=0, algorithm="lloyd").fit(points)
    centres, labels = kmga.kmeans(points, points[:k])
    np.testing.assert_array_equal(labels, reference.labels_)
    np.testing.assert_allclose(centres, reference.cluster_centers_, rtol=0, atol=1e-8)


@given(st.integers(1, 300), st.integers(1, 9), st.floats(0, 1), st.integers(0, 99))
def test_kmeans_ends_at_a_fixed_point_for_any_threads(count, n, share, seed):
    points = np.asfortranarray(np.random.default_rng(seed).normal(size=(count, n)))
    k = max(1, round(share * count))
    centres, labels = kmga.kmeans(points, k, rng=seed, threads=3)
    np.testing.assert_array_equal(centres, kmga.kmeans(points, k, rng=seed, threads=1)[0])
    np.testing.assert_array_equal(labels, cdist(points, centres).argmin(axis=1))
    np.testing.assert_allclose(
        centres, [points[labels == c].mean(axis=0) for c in range(k)], atol=1e-12
    )


def test_clusters_too_fine_for_single_precision():
    points = np.concatenate([np.random.default_rng(0).random((300, 2)), [[1e9, 1e9]]])
    centres, labels = kmga.kmeans(points, points[-9:])
    np.testing.assert_array_equal(labels, cdist(points, centres).argmin(axis=1))
    assert len(set(labels)) == 9


def test_identical_points():
    centres, labels = kmga.kmeans(np.ones((50, 3)), 4, rng=0)
    np.testing.assert_array_equal(centres[labels], np.ones((50, 3)))


@pytest.mark.parametrize(
    ("points", "k", "message"),
    [
        ([[0.0], [np.nan]], 1, r"points\[1, 0\] = nan"),
        ([[0.0], [-1e308]], 1, r"points\[1, 0\] = -1e\+308"),
        ([[0.0]], 2, "at most 1"),
        ([0.0, 1.0], 1, "shape"),
        ([[0.0]], [[0.0, 1.0]], "shape"),
    ],
)
def test_bad_kmeans_input(points, k, message):
    with pytest.raises(ValueError, match=message):
        kmga.kmeans(points, k)


@pytest.mark.parametrize(
    ("sampler", "law"),
    [("uniform", scipy.stats.uniform(2, 6)), ("triangular", scipy.stats.triang(0.5, 2, 6))],
)
def test_distributions(sampler, law):
    points = kmga.sample([(2, 8), (1, 1)], 5000, method=sampler, rng=0)
    assert scipy.stats.kstest(points[:, 0], law.cdf).pvalue > 0.001
    assert (points[:, 1] == 1).all()


def test_centres_keep_apart_and_do_not_favour_the_origin():
    centres, uniform = (
        kmga.sample([(-1, 1)] * 2, 200, method=m, rng=0) for m in ("kmeans", "uniform")
    )
    assert centres.shape == (200, 2) and np.abs(centres).sum(axis=1).min() > 0
    gaps = [np.median(np.sort(cdist(points, points))[:, 1]) for points in (centres, uniform)]
    # Over 500 seeds the ratio is 1.68, with a standard deviation of 0.12.
    assert gaps[0] > 1.25 * gaps[1]


def test_the_rejection_rule():
    centres = kmga.sample([(0, 1)] * 2, 200, min_distance=0.15, rng=0)
    assert 10 < len(centres) < 200 and pdist(centres).min() > 0.15


@pytest.mark.parametrize(
    "given", [{"size": 10**6 + 1}, {"n_samples": 10**9}, {"method": "sobol"}, {"min_distance": -1}]
)
def test_bad_sample_input(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        kmga.sample(**{"bounds": [(0, 1)], "size": 5, **given})
