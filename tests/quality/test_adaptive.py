import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from helpers import Recorder, assert_rate

import kmga
from kmga import bench

CENTRE = np.linspace(-2, 3, 4)
BOX = [(-5, 5)] * 4


def sphere(x):
    return float(((x - CENTRE) ** 2).sum())


@pytest.mark.parametrize("experiment", ["moved", "outer", "faces"])
def test_the_suite_is_solved_wherever_the_minimum_is(experiment):
    runs = bench.run(experiment, solvers=["kmga-native"], seeds=3, first_seed=500, workers=1).runs
    assert not any(run.error for run in runs)
    if experiment == "outer":
        # Near a face, these two keep so little of their global basins that no release finds them
        # reliably. The rest must make up for leaving them out.
        assert np.mean([r.success for r in runs if r.problem not in ("sinu8", "sinu16")]) >= 0.96
    else:
        assert np.mean([run.success for run in runs]) >= 0.95


@pytest.mark.parametrize(
    "name", ["rosenbrock8", "shekel10", "easom", "griewank10", "cm30", "elp100"]
)
def test_the_defaults_solve_a_black_box(name):
    problem = kmga.problems.get(name).shifted(500)

    def succeeds(seed):
        result = kmga.minimize(problem, jac=False, rng=seed)
        return result.success and abs(result.fun - problem.f_min) <= 1e-8

    assert_rate(succeeds, seeds=5, measured=(1, 200))


def test_moving_box_and_function_together_changes_only_rounding():
    problem, offset = kmga.problems.get("hartman6"), np.array([7.0, -3, 100, 0.5, -40, 2])
    here, there = Recorder(problem), Recorder(lambda x: problem(x - offset))
    # Without differences, which amplify rounding, the whole sequence of points must agree.
    settings = {"local_search": None, "scale": "linear", "maxfev": 800, "rng": 0}
    kmga.minimize(here, problem.bounds, **settings)
    kmga.minimize(there, problem.bounds + offset[:, np.newaxis], **settings)
    np.testing.assert_allclose(there.points - offset, here.points, atol=1e-7)
    moved = kmga.minimize(there, problem.bounds + offset[:, np.newaxis], rng=0)
    np.testing.assert_allclose(moved.x - offset, problem.x_min, atol=1e-6)


def test_the_first_population_does_not_crowd_the_middle():
    population = kmga.minimize(np.sum, [(0, 1)] * 50, maxiter=0, rng=0).population
    assert scipy.stats.kstest(population.ravel(), "uniform").statistic < 0.01


@pytest.mark.parametrize("search", ["scipy", "native"])
@pytest.mark.parametrize(("scale", "offset"), [(1, 1e6), (1e-9, 0), (1e9, 0)])
@pytest.mark.parametrize("name", ["rosenbrock4", "hartman3"])
def test_offsets_and_scales(name, scale, offset, search):
    problem = kmga.problems.get(name).shifted(500)
    calls = []
    for f in (problem, lambda x: scale * problem(x) + offset):
        results = [
            kmga.minimize(f, problem.bounds, jac=False, local_search=search, rng=seed)
            for seed in range(5)
        ]
        np.testing.assert_allclose([r.x for r in results], [problem.x_min] * 5, atol=2e-3)
        # Not the median: a run that meets a second minimum searches twice as long.
        calls.append(np.mean([r.nfev for r in results]))
    assert 0.5 < calls[1] / calls[0] < 2


@pytest.mark.parametrize(
    ("f", "reach"),
    [
        (lambda x: (np.floor(x - CENTRE + 0.5) ** 2).sum(), 0.5),
        (lambda x: min(sphere(x), 9.0), 1e-6),
        (lambda x: np.abs(x - CENTRE).max(), 1e-6),
        (lambda x: np.float32(1 + sphere(x)), 1e-3),
    ],
    ids=["steps", "plateau", "kinks", "float32"],
)
def test_functions_that_mislead_differences(f, reach):
    result = kmga.minimize(f, BOX, rng=0)
    assert result.success and np.abs(result.x - CENTRE).max() <= reach


def test_noise_gets_little_local_search_and_ends():
    def succeeds(seed):
        generator, sizes = np.random.default_rng(seed), []

        def noisy(x):
            sizes.append(x.shape[1])
            return ((x.T - CENTRE) ** 2).sum(axis=1) + 0.01 * generator.normal(size=x.shape[1])

        result = kmga.minimize(noisy, BOX, vectorized=True, rng=seed)
        # Line searches come singly, differences and scans in 4s and 8s, and generations are larger.
        local_calls = sum(size for size in sizes if size <= 8)
        return result.success and sphere(result.x) < 0.02 and local_calls < 0.35 * result.nfev

    assert_rate(succeeds, seeds=40, measured=(22, 200))


def test_patience_sets_the_length_of_a_run():
    problem = kmga.problems.get("shekel7")

    def calls(patience, seed):
        method = kmga.Adaptive(patience=patience)
        return kmga.minimize(problem, method=method, local_search="native", rng=seed).nfev

    def is_ordered(seed):
        return calls(5, seed) < calls(100, seed) < calls(2000, seed)

    assert_rate(is_ordered, seeds=30, measured=(17, 200))


def test_all_three_minima_of_branin():
    result = kmga.minimize(
        kmga.problems.get("branin"), method=kmga.Adaptive(patience=None), maxfev=4000, rng=0
    )
    found = sorted(minimum.x.tolist() for minimum in result.minima)
    np.testing.assert_allclose(
        found, [[-np.pi, 12.275], [np.pi, 2.275], [3 * np.pi, 2.475]], atol=1e-4
    )


def test_thirteen_atoms():
    problem = kmga.problems.get("potential13")

    def succeeds(seed):
        result = kmga.minimize(problem, local_search="native", f_target=-44.3268, rng=seed)
        return result.fun <= -44.3268

    assert_rate(succeeds, seeds=10, measured=(2, 200))


@pytest.mark.parametrize("search", ["scipy", "native"])
def test_a_thousand_variables(search):
    problem, sizes = kmga.problems.get("elp1000").shifted(0), []

    def f(x):
        sizes.append(x.shape[1])
        return problem(x)

    assert (
        kmga.minimize(
            f, problem.bounds, vectorized=True, local_search=search, maxfev=60_000, rng=0
        ).fun
        < 1
    )
    assert max(sizes) < 300


@pytest.mark.parametrize("jac", [False, None])
def test_a_narrow_basin_high_on_a_slope_is_found(jac):
    # It fills 0.4% of the box, and multistart from the better members finds half of these.
    def succeeds(seed):
        problem = kmga.problems.gkls(3, 10, seed, distance=0.9, radius=0.2)
        return kmga.minimize(problem, jac=jac, rng=seed).fun < -0.9999

    assert_rate(succeeds, seeds=60, measured=(7, 200))


def test_a_slope_and_a_rotated_bowl_take_a_few_calls_per_variable():
    def bowl(x):
        return (x[0] + 2 * x[1] - 3) ** 2 + (x[1] - x[2]) ** 2 + (x[0] + x[2]) ** 2

    for f, level in ((np.sum, -15 + 1e-2), (bowl, 1e-4)):
        runs = [kmga.minimize(f, [(-5, 5)] * 3, f_target=level, rng=seed) for seed in range(9)]
        assert np.median([run.nfev for run in runs]) <= 24


@pytest.mark.parametrize("seed", range(3))
def test_a_rotated_valley_that_keeps_narrowing_is_followed_to_its_end(seed):
    rotation, centre = scipy.stats.ortho_group.rvs(20, random_state=seed), np.linspace(-2, 3, 20)

    def powers(x):
        return np.sqrt(np.sum(np.abs(rotation @ (x - centre)) ** np.linspace(2, 6, 20)))

    # Differences along the axes need over 20,000 calls.
    assert kmga.minimize(powers, [(-5, 5)] * 20, f_target=1e-8, maxfev=5000, rng=seed).success


def test_with_a_gradient_few_calls_go_to_searches_that_ignore_it():
    result = kmga.minimize(kmga.problems.get("rosenbrock1000").shifted(500), rng=0)
    assert result.success and result.fun < 1e-12 and result.nfev < 60_000


def test_a_gradient_saves_calls():
    problem = kmga.problems.get("rosenbrock16").shifted(0)
    with_it, without = (
        [kmga.minimize(problem, jac=jac, rng=seed) for seed in range(8)] for jac in (None, False)
    )
    assert all(run.njev > 0 for run in with_it) and all(run.njev == 0 for run in without)
    assert max(run.fun for run in with_it + without) < 1e-8
    assert 2 * sum(run.nfev for run in with_it) < sum(run.nfev for run in without)


@pytest.mark.parametrize(
    ("problem", "most_calls"),
    # With open sides, some searches also start in other windows.
    [("logistic/n200/box", 300), ("ridge/n50/box", 1000), ("ridge/n50/open", 3000)],
)
def test_searches_by_a_gradient_end_a_convex_run_by_agreeing(problem, most_calls):
    trial = bench.EXPERIMENTS["gradients"].build(f"convex/{problem}", 500, None)

    def succeeds(seed):
        settings = {"x0": trial.start, "jac": trial.gradient, "rng": seed}
        result = kmga.minimize(trial.function, trial.bounds, **settings)
        return result.success and result.fun <= trial.targets[0] and result.nfev < most_calls

    assert_rate(succeeds, seeds=5, measured=(0, 200))


@pytest.mark.parametrize("name", ["shekel10", "test2n7", "cm30", "rastrigin"])
def test_a_gradient_does_not_end_a_run_among_many_minima_early(name):
    problem = kmga.problems.get(name).shifted(500)

    def succeeds(seed):
        return kmga.minimize(problem, rng=seed).fun - problem.f_min <= 1e-8

    assert_rate(succeeds, seeds=10, measured=(0, 200))


@pytest.mark.parametrize("form", ["gradient", "constrained"])
@pytest.mark.parametrize("size", [2, 10])
def test_agreement_on_a_wide_bowl_does_not_hide_a_deeper_well(form, size):
    def succeeds(seed):
        trial = bench.EXPERIMENTS["decoys"].build(f"{form}/n{size}", 500 + seed, None)
        settings = {"jac": trial.gradient, "constraints": trial.constraints(), "rng": seed}
        return kmga.minimize(trial.function, trial.bounds, **settings).fun <= trial.targets[0]

    assert_rate(succeeds, seeds=12, measured=(2, 200))


@pytest.mark.parametrize("size", [8, 30])
def test_a_gradient_that_forgets_a_term_does_not_end_the_run_at_its_own_zero(size):
    generator = np.random.default_rng(0)
    design, observed = generator.normal(size=(5 * size, size)), generator.normal(size=5 * size)
    least = np.linalg.solve(design.T @ design + np.eye(size), design.T @ observed)

    def ridge(x):
        return np.sum((design @ x - observed) ** 2) + x @ x

    def without_the_penalty(x):
        return 2 * (design @ x - observed) @ design

    def succeeds(seed):
        result = kmga.minimize(ridge, [(-5, 5)] * size, jac=without_the_penalty, rng=seed)
        return result.fun - ridge(least) < 1e-6

    assert_rate(succeeds, seeds=5, measured=(0, 200))


@pytest.mark.parametrize(("size", "low", "has_gradient"), [(50, -5, 1), (10, 1, 1), (50, -5, 0)])
def test_no_patience_is_one_local_search_without_a_start_too(size, low, has_gradient):
    weights = np.arange(1, size + 1)
    result = kmga.minimize(
        lambda x: weights @ (x - 2) ** 2,
        [(low, 5)] * size,
        jac=(lambda x: 2 * weights * (x - 2)) if has_gradient else None,
        method=kmga.Adaptive(patience=0),
        rng=0,
    )
    # The first population has 10 + 2n members, and a gradient by differences costs n calls.
    assert result.fun < 1e-8 and result.nfev < (10 if has_gradient else 60) * size


def test_a_variable_without_effect_is_still_noted_with_a_gradient():
    def gradient(x):
        return np.append(2 * (x[:4] - CENTRE), 0)

    result = kmga.minimize(lambda x: sphere(x[:4]), [*BOX, (0, 1)], jac=gradient, rng=0)
    assert any("x[4]" in note for note in result.notes)


def test_searches_by_values_take_over_from_a_wrong_gradient():
    settings = {"x0": [-3, 3, -3, -3], "jac": lambda x: -1e6 * scipy.optimize.rosen_der(x)}

    def succeeds(seed):
        return kmga.minimize(scipy.optimize.rosen, BOX, rng=seed, **settings).fun < 1e-4

    assert_rate(succeeds, seeds=10, measured=(0, 200))
