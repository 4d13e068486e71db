"""`likelihood="poisson"`, against iminuit, statsmodels and exact formulas."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from iminuit import Minuit
from scipy import optimize, special

import kmga

T = np.linspace(0, 10, 80)


def decay(t, a, tau, background):
    return a * np.exp(-t / tau) + background


def peak(t, height, centre, width, background):
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + background


def counts_of(f, truth, seed=0):
    return np.random.default_rng(seed).poisson(f(T, *truth))


def fit_counts(f, y, p0=None, **keywords):
    return kmga.fit(f, T, y, p0, likelihood="poisson", **{"rng": 0, **keywords})


def half_deviance(means, y):
    return np.sum(means - y + special.xlogy(y, y) - special.xlogy(y, means))


@pytest.mark.parametrize(
    ("f", "truth"),
    [
        (decay, [1e5, 1.5, 50]),
        (decay, [20, 1.5, 1]),
        (decay, [6, 1, 0.5]),
        (peak, [5, 5, 0.5, 0.4]),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_errors_and_intervals_are_iminuits(f, truth, seed):
    y = counts_of(f, truth, seed)
    fit = fit_counts(f, y, truth, bounds=(0, np.inf))
    peer = Minuit(lambda *p: half_deviance(f(T, *p), y), *truth)
    peer.errordef, peer.limits, peer.tol = 0.5, [(0, None)] * len(truth), 1e-3
    peer.migrad().hesse().minos(cl=0.95)
    errors = np.array(peer.errors)
    assert (fit.result.x - peer.values) / errors == pytest.approx(0, abs=0.01)
    assert list(fit.stderr.values()) == pytest.approx(errors, 0.03)
    ends = np.array([[each.lower, each.upper] for each in peer.merrors.values()]).T + peer.values
    gaps = np.transpose(list(fit.intervals().values())) - ends
    assert gaps / errors == pytest.approx(0, abs=0.01)


def test_a_log_linear_model_is_statsmodels_glm():
    y = np.random.default_rng(1).poisson(np.exp(1 - 0.4 * T))
    fit = fit_counts(lambda t, a, b: np.exp(a + b * t), y)
    peer = sm.GLM(y, sm.add_constant(T), family=sm.families.Poisson()).fit()
    assert fit.result.x == pytest.approx(peer.params, 1e-4)
    assert fit.pcov == pytest.approx(peer.cov_params(), 1e-3)
    own = fit.deviance, fit.dof, fit.aic, fit.bic, fit.r2
    r2 = 1 - peer.deviance / peer.null_deviance
    assert own == pytest.approx((peer.deviance, peer.df_resid, peer.aic, peer.bic_llf, r2))
    curve, _, high = fit.predict(T, 0.95)
    assert curve == pytest.approx(peer.mu, 1e-3)
    assert high - curve == pytest.approx(1.96 * peer.get_prediction().se, 2e-3)
    assert f"deviance {peer.deviance:.6g} with 78 degrees" in str(fit)


def test_a_constant_rate_is_the_mean_with_the_error_of_its_total():
    y = counts_of(lambda t: 0.05 + 0 * t, [])
    fit = fit_counts(lambda t, rate: rate, y, [1])
    assert fit.params["rate"] == pytest.approx(y.mean(), 1e-4)
    assert fit.stderr["rate"] == pytest.approx(np.sqrt(y.sum()) / len(y), 1e-3)
    assert fit.predict(0.0, 0.9999)[1] == 0


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
def test_no_counts_at_all_give_an_upper_limit():
    fit = fit_counts(lambda t, rate: rate, np.zeros(80), [1], bounds=(0, np.inf))
    assert fit.params["rate"] == pytest.approx(0, abs=1e-9)
    assert fit.intervals()["rate"] == pytest.approx((0, 3.8415 / 2 / 80), abs=1e-5)


def test_an_absent_background_leaves_the_errors_of_the_peak():
    for seed in range(16, 20):
        y = counts_of(peak, [10, 5, 0.4, 0], seed)
        fit = fit_counts(peak, y, [9, 5.2, 0.5, 0.05], bounds=(0, np.inf))
        without = fit_counts(peak, y, [9, 5.2, 0.5, 0], fixed={"background": 0.0})
        assert fit.params["background"] == 0 and "on its lower bound" in str(fit)
        assert np.diag(fit.pcov)[:3] == pytest.approx(np.diag(without.pcov)[:3], 0.01)


@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("seed", [0, 1, 12])
def test_a_model_never_ends_negative_and_its_intervals_follow_that_edge(seed):
    y = counts_of(decay, [4, 1.5, 0.1], seed)
    fit = fit_counts(decay, y, [4, 1.5, 0.1])
    means = fit.predict(T)
    assert means.min() >= 0 and (means.min() < 1e-6) == ("turns negative" in str(fit))
    low = fit.intervals(names="background")["background"][0]
    held = optimize.minimize(
        lambda p: half_deviance(np.maximum(decay(T, *p, low), 1e-12), y),
        [4, 4],
        constraints={"type": "ineq", "fun": lambda p: decay(T[-1], *p, low)},
    )
    assert 2 * held.fun - fit.deviance == pytest.approx(3.84, abs=0.1)


def test_with_other_arguments(tmp_path):
    calls = []

    def model(t, a, tau, background):
        calls.append(a)
        return decay(t, a, tau, background)

    def jac(t, a, tau, background):
        return np.column_stack([np.exp(-t / tau), a * t / tau**2 * np.exp(-t / tau), t**0])

    y, p0 = counts_of(decay, [20, 1.5, 1]), [15, 1, 1]
    plain = fit_counts(decay, y, p0)
    assert fit_counts(model, y, p0, jac=jac).result.nfev == len(calls)
    for more in (
        {"jac": jac},
        {"jac": jac, "workers": 2},
        {"checkpoint": tmp_path / "counts"},
        {"checkpoint": tmp_path / "counts"},
        {"constraints": optimize.LinearConstraint([0, 1, 1], 0, 9)},
    ):
        fit = fit_counts(decay, y, p0, **more)
        assert fit.result.x == pytest.approx(plain.result.x, 1e-3), more
        assert fit.pcov == pytest.approx(plain.pcov, 1e-2), more
    with pytest.raises(ValueError, match="loss"):
        kmga.fit(decay, T, y, p0, checkpoint=tmp_path / "counts")
    assert kmga.curve_fit(decay, T, y, p0, likelihood="poisson", rng=0)[1] == pytest.approx(
        plain.pcov
    )
    assert str(pickle.loads(pickle.dumps(plain))) == str(plain)
    masked = fit_counts(decay, np.ma.masked_array(np.where(T < 1, -1, y), T < 1), p0)
    cut = kmga.fit(decay, T[T >= 1], y[T >= 1], p0, likelihood="poisson", rng=0)
    assert masked.pcov == pytest.approx(cut.pcov, 1e-3) and masked.dof == cut.dof


def test_too_few_calls_for_the_hessian_are_told():
    with pytest.warns(optimize.OptimizeWarning):
        fit = fit_counts(decay, counts_of(decay, [20, 1.5, 1]), [15, 1, 1], maxfev=60)
    assert fit.result.nfev <= 60 and "cannot be trusted" in str(fit)


def test_counts_that_are_not_poisson_get_a_note():
    y = counts_of(decay, [50, 1.5, 5])
    assert fit_counts(decay, y, [50, 1, 5]).notes == []
    assert "overdispersed" in str(fit_counts(decay, 4 * y, [200, 1, 20]))
    rare = 3 * np.random.default_rng(0).poisson(0.1, 2000)
    assert "overdispersed" in str(
        kmga.fit(lambda _, rate: rate, None, rare, [1], likelihood="poisson", rng=0)
    )
    assert "not whole" in str(fit_counts(decay, y / 2.5, [20, 1, 2]))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"ydata": T - 1}, "negative value -1"),
        ({"ydata": T + 0j}, "complex"),
        ({"sigma": 1.0}, "takes no sigma"),
        ({"loss": "huber"}, "no robust loss"),
        ({"likelihood": "poison"}, "did you mean 'poisson'"),
    ],
)
def test_what_cannot_be_counts_is_refused_before_the_first_call(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        kmga.fit(lambda t, a: 1 / 0, T, **{"ydata": T, "likelihood": "poisson", **keywords})
