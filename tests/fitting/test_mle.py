"""`kmga.mle`, against iminuit, statsmodels and exact formulas."""

import functools
import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from iminuit import Minuit, cost
from scipy import special, stats
from scipy.optimize import OptimizeWarning

import kmga

X = np.random.default_rng(0).normal(3, 2, 200)
START, POSITIVE = {"mean": 1, "sd": 1}, {"sd": (0, None)}
#: The standard errors of a normal sample's mean and standard deviation.
EXACT = X.std() / np.sqrt([200, 400])
quiet = pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")


def terms(mean, sd):
    return np.log(sd * np.sqrt(2 * np.pi)) + ((X - mean) / sd) ** 2 / 2


def normal(mean, sd):
    return terms(mean, sd).sum()


def density(x, centre, width):
    return np.exp(-0.5 * ((x - centre) / width) ** 2) / width / np.sqrt(2 * np.pi)


def mixture_of(size, seed):
    random = np.random.default_rng(seed)
    x = np.where(
        random.random(size) < 0.25, random.normal(2.5, 0.5, size), random.normal(size=size)
    )

    @np.errstate(all="ignore")
    def nll(share, centre, width):
        return -np.log(share * density(x, centre, width) + (1 - share) * density(x, 0, 1)).sum()

    return nll


def fit_mixture(nll, seed=0, least_width=0):
    return kmga.mle(nll, {"centre": 2}, {"share": (0, 1), "width": (least_width, None)}, rng=seed)


def errors(fit):
    return np.sqrt(np.diag(fit.pcov))


def test_a_normal_sample_has_its_exact_estimates_and_criteria():
    fit = kmga.mle(terms, bounds=POSITIVE, rng=0)
    assert fit.result.x == pytest.approx([X.mean(), X.std()], 1e-6)
    assert errors(fit) == pytest.approx(EXACT, 1e-4) and fit.notes == []
    least = -stats.norm.logpdf(X, X.mean(), X.std()).sum()
    assert (fit.aic, fit.bic) == pytest.approx((2 * least + 4, 2 * least + 2 * np.log(200)))
    half = X.std() * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / 200))
    assert fit.intervals()["mean"] == pytest.approx((X.mean() - half, X.mean() + half), 1e-5)
    assert fit.derive(lambda p: p["sd"] ** 2) == pytest.approx(
        (X.var(), 2 * X.std() * EXACT[1]), 1e-4
    )
    values, rises = fit.profiles()["mean"].T
    assert rises == pytest.approx(200 * np.log1p((values - X.mean()) ** 2 / X.var()), abs=1e-3)
    total = kmga.mle(normal, START, POSITIVE, rng=0)
    assert "BIC unknown without nobs" in str(total)
    assert kmga.mle(normal, START, POSITIVE, nobs=200, rng=0).bic == pytest.approx(fit.bic)
    assert pickle.loads(pickle.dumps(total)).intervals() == total.intervals()
    with pytest.raises(TypeError, match="use derive"):
        total.predict(1.0)


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_has_iminuits_errors_and_intervals(seed):
    nll = mixture_of(300, seed)
    fit = fit_mixture(nll, least_width=0.05)
    peer = Minuit(nll, 0.25, 2.5, 0.5)
    peer.errordef, peer.tol = 0.5, 1e-3
    peer.migrad().hesse().minos(cl=0.95)
    assert errors(fit) == pytest.approx(np.array(peer.errors), 0.01)
    ends = np.array([[each.lower, each.upper] for each in peer.merrors.values()]).T + peer.values
    gaps = np.transpose(list(fit.intervals().values())) - ends
    assert gaps / errors(fit) == pytest.approx(0, abs=0.01)


def test_a_logistic_regression_on_an_array_is_statsmodels():
    random = np.random.default_rng(1)
    design = sm.add_constant(random.normal([0, 2000, 0], [1, 3, 1e-3], (300, 3)))
    truth = np.array([-600, 1, 0.3, 500])
    y = random.random(300) < special.expit(design @ truth)
    peer = sm.Logit(y, design).fit(disp=0)
    fit = kmga.mle(lambda b: np.logaddexp(0, (1 - 2 * y) * (design @ b)), {"b": 0.9 * truth}, rng=0)
    assert (fit.params["b"] - peer.params) / peer.bse == pytest.approx(0, abs=0.01)
    assert fit.stderr["b"] == pytest.approx(peer.bse, 5e-3)
    assert (fit.aic, fit.bic) == pytest.approx((peer.aic, peer.bic), abs=1e-3)
    assert fit.intervals()["b"] == pytest.approx(peer.conf_int().T, 0.1)


@pytest.mark.parametrize(
    "roughened",
    [
        lambda value, mean: float(np.float32(1e4 + value)),
        lambda value, mean: round(value, 3),
        lambda value, mean: value + 1e-4 * np.sin(1e7 * mean + 1e9 * value),
        lambda value, mean: value + 1e11,
    ],
    ids=["single precision", "rounded", "rippled", "huge constant"],
)
@quiet
def test_the_hessians_steps_follow_the_noise(roughened):
    for seed in range(3):
        fit = kmga.mle(
            lambda mean, sd: roughened(normal(mean, sd), mean), START, POSITIVE, rng=seed
        )
        assert errors(fit) == pytest.approx(EXACT, 0.03)


def test_the_errors_do_not_depend_on_the_units():
    fit = kmga.mle(lambda mean, sd: normal(1e12 * mean, 1e-9 * sd), [1e-12, 1e9], POSITIVE, rng=0)
    assert errors(fit) == pytest.approx(EXACT * [1e-12, 1e9], 1e-3)


@pytest.mark.parametrize(
    "joined", [np.add, np.multiply, lambda a, b: a / b, lambda a, b: a + np.exp(b)]
)
def test_parameters_that_act_only_together_are_unidentified(joined):
    with pytest.warns(OptimizeWarning, match="in full"):
        fit = kmga.mle(lambda a, b, sd: normal(joined(a, b), sd), [1, 1, 1], POSITIVE, rng=0)
    assert errors(fit) == pytest.approx([np.inf, np.inf, EXACT[1]], 1e-3)
    assert "cannot identify a, b:" in str(fit)
    assert fit.derive(lambda p: joined(p["a"], p["b"])) == pytest.approx((X.mean(), EXACT[0]), 1e-2)
    assert fit.derive(lambda p: p["a"])[1] == np.inf


def test_a_parameter_on_its_bound_is_marked():
    fit = kmga.mle(normal, [5, 1], {"mean": (4, None), "sd": (0, None)}, rng=0)
    sd = np.sqrt(np.mean((X - 4) ** 2))
    assert fit.params == pytest.approx({"mean": 4, "sd": sd}, 1e-6)
    assert fit.stderr["sd"] == pytest.approx(sd / 20, 1e-3)
    assert "on its lower bound" in str(fit).splitlines()[1] and "bound of mean" in fit.notes[0]
    assert fit.intervals()["mean"][0] == 4


@pytest.mark.parametrize(
    ("bounds", "start", "side"), [((4, 9), 4 + 1e-7, "lower"), ((-9, 2), 2 - 1e-7, "upper")]
)
def test_a_run_that_ends_just_before_a_bound_marks_the_parameter(bounds, start, side):
    sd = np.sqrt(np.mean((X - start) ** 2))
    target = normal(start, sd) + 1e-9
    fit = kmga.mle(normal, [start, sd], {"mean": bounds, **POSITIVE}, f_target=target, rng=0)
    assert fit.params["mean"] == start
    assert fit.stderr["sd"] == pytest.approx(sd / 20, 1e-3)
    assert f"on its {side} bound" in str(fit).splitlines()[1] and "bound of mean" in fit.notes[0]


@quiet
def test_a_parameter_that_has_grown_huge_is_on_no_bound():
    fit = kmga.mle(lambda size: -np.log(size), [1.0], {"size": (0, None)}, rng=0)
    assert "grown huge" in fit.notes[0] and "bound" not in str(fit).splitlines()[1]


def test_integers_and_steps_on_their_bounds_are_marked():
    bounds = {"mean": kmga.Real(4.1, 6.2, step=0.7), "sd": kmga.Integer(5, 9)}
    lines = str(kmga.mle(normal, bounds=bounds, rng=0)).splitlines()
    assert "on its lower bound" in lines[1] and "on its lower bound" in lines[2]


@quiet
@pytest.mark.parametrize("size", [10, 20, 40])
def test_a_collapsed_width_is_never_a_success(size):
    found = [fit_mixture(mixture_of(size, seed), seed) for seed in range(4)]
    assert any("no maximum" in str(fit) for fit in found)
    for fit in found:
        assert fit.result.success == ("no maximum" not in str(fit))
        assert fit.params["width"] > 1e-5 or not np.isfinite(fit.pcov).any()
        assert fit.params["width"] > 1e-5 or not fit.result.success


@quiet
def test_beside_a_spike_the_starts_own_maximum_is_returned():
    def counted(nll, calls, share, centre, width):
        calls.append(width)
        return nll(share, centre, width)

    beside_spikes = 0
    for seed in range(10):
        nll, calls = mixture_of(40, seed), []
        fit = fit_mixture(functools.partial(counted, nll, calls))
        assert fit.result.nfev == len(calls)
        if "that p0 leads to" not in str(fit):
            continue
        beside_spikes += 1
        assert fit.minima[0].params["width"] < 1e-6 and not fit.result.success
        peer = Minuit(nll, *fit.result.x)
        peer.errordef = 0.5
        assert errors(fit) == pytest.approx(np.array(peer.migrad().hesse().errors), 0.02)
        with pytest.warns(OptimizeWarning, match="only around the returned fit"):
            low, high = fit.intervals(0.68, "share")["share"]
        assert high - low == pytest.approx(2 * fit.stderr["share"], 0.2)
    assert beside_spikes


def test_identical_observations_have_no_maximum():
    with pytest.warns(OptimizeWarning, match="no maximum|Covariance"):
        fit = kmga.mle(
            lambda mean, sd: 5 * np.log(sd) + ((2.3 - mean) / sd) ** 2, START, POSITIVE, rng=0
        )
    assert not fit.result.success and "no maximum" in str(fit)
    with pytest.raises(RuntimeError, match="no maximum"):
        fit.intervals()


@quiet
def test_separated_data_have_no_maximum_but_a_limit_on_one_side():
    z = X[:40] - 3
    fit = kmga.mle(lambda slope: np.logaddexp(0, -slope * np.abs(z)), [1], rng=0)
    assert not fit.result.success and "no maximum at finite values" in str(fit)
    low, high = fit.intervals()["slope"]
    assert high == np.inf == fit.stderr["slope"] == fit.derive(lambda p: p["slope"])[1]
    assert np.logaddexp(0, -low * np.abs(z)).sum() == pytest.approx(3.8415 / 2, 1e-2)


@quiet
def test_an_edge_and_a_kink_get_intervals_in_place_of_standard_errors():
    top = X.max()
    fit = kmga.mle(lambda end: 200 * np.log(end) if end >= top else np.inf, [20], rng=0)
    assert "at an edge" in str(fit) and fit.stderr["end"] == np.inf
    assert fit.intervals()["end"] == pytest.approx((top, top * np.exp(3.8415 / 400)), 1e-4)
    fit = kmga.mle(lambda mean, sd: np.abs(X - mean) / sd + np.log(sd), START, POSITIVE, rng=0)
    assert "error of mean cannot be trusted" in str(fit)
    assert fit.stderr["sd"] == pytest.approx(fit.params["sd"] / np.sqrt(200), 0.02)


def test_shares_that_sum_to_one_have_the_multinomial_covariance():
    counts = np.array([30.0, 50, 20])
    total = {"type": "eq", "fun": lambda p: p["shares"].sum() - 1}
    given = {"p0": {"shares": [0.3, 0.3, 0.4]}, "bounds": {"shares": (0, 1)}, "constraints": total}
    fit = kmga.mle(lambda shares: -counts @ np.log(shares), **given, rng=0)
    shares = counts / 100
    assert fit.pcov == pytest.approx((np.diag(shares) - np.outer(shares, shares)) / 100, 1e-2)
    assert fit.aic == pytest.approx(2 * fit.result.cost + 4)


def test_a_cost_function_of_iminuit_is_scaled_by_its_errordef():
    nll = cost.UnbinnedNLL(X, lambda x, mean, sd: density(x, mean, sd))
    fit = kmga.mle(nll, {"sd": 1, "mean": 1}, POSITIVE, rng=0)
    assert fit.stderr == pytest.approx(dict(zip(START, EXACT, strict=True)), 1e-3)


def test_an_interval_spans_another_maximum_within_the_bounds():
    fit = kmga.mle(lambda m: ((m * m - 4) / 0.2) ** 2 / 2, bounds={"m": (-5, 5)}, rng=0)
    with pytest.warns(OptimizeWarning, match="separate ranges"):
        assert fit.intervals()["m"] == pytest.approx((-(4.392**0.5), 4.392**0.5), 1e-3)


@quiet
def test_a_distribution_that_tends_to_a_simpler_one_has_no_finite_error_there():
    """These data are more skewed to the left than any Weibull distribution is."""
    x = 25 - np.random.default_rng(0).lognormal(1, 0.8, 60)

    @np.errstate(all="ignore")
    def nll(shape, origin, scale):
        z = (x - origin) / scale
        return z**shape - np.log(shape / scale) - (shape - 1) * np.log(z)

    for seed in range(8):
        fit = kmga.mle(nll, [5, -20, 40], {"shape": (0, None), "scale": (0, None)}, rng=seed)
        assert fit.params["shape"] > 1e3
        assert fit.stderr["shape"] > fit.params["shape"] or "shape" in " ".join(fit.notes)


@pytest.mark.parametrize("level", [3, 3e4])
def test_a_parameter_beside_a_redundant_pair_keeps_a_trusted_error(level):
    x = np.random.default_rng(0).normal(level, 2, 500)

    def nll(first, second, sd):
        return np.log(sd) + ((x - first - second) / sd) ** 2 / 2

    fit = kmga.mle(nll, [level / 3, level / 2, 1], {"sd": (0.1, 10)}, rng=0)
    assert fit.stderr["sd"] == pytest.approx(x.std() / np.sqrt(2 * len(x)), rel=0.01)
    assert not any("of sd" in note for note in fit.notes)


def gradient(mean, sd):
    return np.sum(mean - X) / sd**2, np.sum(1 / sd - (X - mean) ** 2 / sd**3)


@pytest.mark.parametrize(
    ("nll", "keywords"),
    [
        (normal, {"jac": gradient}),
        (normal, {"local_search": "Nelder-Mead"}),
        (normal, {"jac": lambda mean, sd: dict(zip(START, gradient(mean, sd), strict=True))}),
        (lambda mean, sd: (normal(mean, sd), gradient(mean, sd)), {"jac": True}),
        (lambda mean, sd, x: np.log(sd) + ((x - mean) / sd) ** 2 / 2, {"args": (X,)}),
        (lambda mean, sd: np.log(sd) + ((X[:, None] - mean) / sd) ** 2 / 2, {"vectorized": True}),
        (lambda **p: normal(**p), {"batch_size": 8}),
        (lambda mean, sd: (normal(mean, sd), mean - sd), {"constraints": kmga.Returned(lb=0)}),
        (terms, {"workers": 2}),
    ],
)
def test_with_the_keywords_of_minimize(nll, keywords):
    fit = kmga.mle(nll, START, POSITIVE, rng=0, **keywords)
    assert errors(fit) == pytest.approx(EXACT, 1e-3)
    assert np.ptp(fit.intervals(names="mean")["mean"]) == pytest.approx(3.94 * EXACT[0], 1e-2)
    assert np.isfinite(fit.bic) or nll is not terms


@quiet
def test_the_hessians_calls_are_counted_capped_and_saved(tmp_path):
    calls = []

    def nll(mean, sd):
        calls.append(mean)
        return normal(mean, sd) - 1000

    for maxfev in (5, 60, 100, 300):
        calls.clear()
        fit = kmga.mle(nll, START, POSITIVE, maxfev=maxfev, record=True, rng=0)
        assert len(fit.result.points) == fit.result.nfev == len(calls) <= maxfev
        assert np.isfinite(fit.pcov).all() or maxfev < 100
        assert "cannot identify" not in str(fit)
    first = kmga.mle(nll, START, POSITIVE, checkpoint=tmp_path / "run", rng=0)
    calls.clear()
    again = kmga.mle(nll, START, POSITIVE, checkpoint=tmp_path / "run", rng=0)
    assert len(calls) <= 1 and (again.pcov == first.pcov).all()
    with pytest.raises(ValueError, match="another function"):
        kmga.mle(normal, START, POSITIVE, checkpoint=tmp_path / "run", rng=0)


@pytest.mark.parametrize(
    ("nll", "keywords", "cause"),
    [
        (3, {}, "nll must be callable"),
        (lambda: 1, {}, "no parameters"),
        (normal, {"x0": [1, 1]}, "start as p0"),
        (normal, {"p0": {"men": 1}}, "did you mean 'mean'"),
        (normal, {"p0": START, "nobs": 0}, "nobs"),
        (normal, {"p0": START, "jac": lambda mean, sd: {"mean": 0}}, "lacks sd"),
        (lambda a: np.ma.masked_less(X, 0) - a, {"p0": [1]}, "masked terms"),
        (lambda a, x, scale=1: 0, {"args": (X,)}, "not clear which"),
        (lambda a: "text", {"p0": [1]}, "nll must return a number"),
        (lambda a: np.nan, {"p0": [1]}, "Optimal parameters not found"),
    ],
)
def test_bad_input_is_named(nll, keywords, cause):
    with pytest.raises((TypeError, ValueError, RuntimeError), match=cause):
        kmga.mle(nll, rng=0, **keywords)
