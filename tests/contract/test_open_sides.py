"""Without bounds: no success on a slope, and no endless fall that is only rounding."""

import numpy as np
import pytest
import scipy.optimize

import kmga


@pytest.mark.parametrize("patience", [0, 5])
@pytest.mark.parametrize("batch_size", [None, 4])
@pytest.mark.parametrize("start", [[1e-30, 2.0], [1e-14, -1e-14], [1e-12, 1e9], [3e11, 1e-20]])
def test_a_start_of_the_wrong_size_does_not_end_on_a_slope(start, batch_size, patience):
    def tilted_bowl(x):
        return (x[0] - 70) ** 2 + (x[1] + 40) ** 2 + (x[0] + x[1] - 30) ** 2 + 1000

    method = kmga.Adaptive(patience=patience)
    result = kmga.minimize(tilted_bowl, x0=start, method=method, batch_size=batch_size, rng=0)
    assert result.success
    np.testing.assert_allclose(result.x, [70, -40], atol=0.01)


@pytest.mark.parametrize("patience", [0, 5])
@pytest.mark.parametrize("form", ["linear", "returned"])
@pytest.mark.parametrize(
    ("scales", "start"),
    [
        ([1, 1, 1], [1, 1, 1e-12]),
        ([1, 1, 1e6], [1, 1, 1]),
        ([1e6, 0.1, 100], [1e-6, 1, 1]),
        ([1e-4, 0.1, 100], [1e6, 0, 1e6]),
    ],
)
def test_a_start_of_the_wrong_size_does_not_end_on_a_boundary(scales, start, form, patience):
    def bowl(x):
        return 1000 + np.sum((x / scales - 1) ** 2)

    if form == "linear":
        fun, rule = bowl, scipy.optimize.LinearConstraint(1 / np.array(scales), ub=1.5)
    else:
        fun, rule = lambda x: (bowl(x), [np.sum(x / scales)]), kmga.Returned(ub=1.5)
    method = kmga.Adaptive(patience=patience)
    result = kmga.minimize(fun, x0=start, constraints=rule, method=method, rng=0)
    assert result.success
    np.testing.assert_allclose(result.x / scales, 0.5, atol=0.02)


def test_a_slope_too_gentle_for_steps_of_size_one_is_followed():
    def bowl(x):
        return 1000 + (x[0] - 1) ** 2 + (x[1] / 1e10 - 1) ** 2

    result = kmga.minimize(bowl, x0=[2, 1e-9], method=kmga.Adaptive(patience=0), rng=0)
    np.testing.assert_allclose(result.x, [1, 1e10], rtol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_success_in_a_far_curved_valley_is_at_its_bottom(seed):
    result = kmga.minimize(
        lambda x: scipy.optimize.rosen(x - 300), x0=[1e-12, 1e-12, 1e9], rng=seed
    )
    assert not result.success or np.abs(scipy.optimize.rosen_der(result.x - 300)).max() < 1


@pytest.mark.parametrize("batch_size", [None, 8])
@pytest.mark.parametrize("seed", range(4))
def test_rounding_far_out_along_a_redundant_variable_is_no_gain(seed, batch_size):
    random = np.random.default_rng(seed)
    design, observed = (
        random.normal(size=(20, 2)) @ random.normal(size=(2, 3)),
        random.normal(size=20),
    )
    normal, moment = design.T @ design, design.T @ observed
    least = np.sum((design @ np.linalg.lstsq(design, observed, rcond=1e-10)[0] - observed) ** 2)

    def multiplied_out(x):
        return x @ normal @ x - 2 * moment @ x + observed @ observed

    result = kmga.minimize(multiplied_out, x0=np.zeros(3), batch_size=batch_size, rng=seed)
    assert result.success and result.fun == multiplied_out(result.x)
    assert result.fun == pytest.approx(least, rel=1e-5)
    assert min(minimum.fun for minimum in result.minima) == pytest.approx(least, rel=1e-5)
    assert result.history[-1, 1] == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(
    "falling",
    [lambda x: x[0] ** 2 - x[0] ** 4 / 100 + x[1] ** 2, lambda x: x @ x - 0.05 * x[0] ** 3],
    ids=["quartic", "cubic"],
)
def test_a_true_fall_beyond_a_local_minimum_is_still_reported(falling):
    result = kmga.minimize(falling, x0=[1.0, 1.0], rng=0)
    assert result.status == 8 and not result.success


def test_a_real_minimum_far_beyond_the_first_is_kept():
    def two_wells(x):
        far = np.log1p(x[0] ** 2) - np.log(1e10)
        return min(x[0] ** 2 + 1, (far / 20) ** 2 + 0.5 * (abs(x[0]) < 3) + 0.9 * (abs(x[0]) < 9))

    result = kmga.minimize(two_wells, x0=[0.5], rng=0)
    assert abs(result.x[0]) == pytest.approx(1e5, rel=1e-3)
    assert not any("rounding" in note for note in result.notes)
