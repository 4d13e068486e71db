//! Levenberg–Marquardt on problems whose solutions are known: in closed form, by construction, or
//! from Moré, Garbow and Hillstrom, Testing Unconstrained Optimization Software (1981).

use crate::local::rig::{Evaluation, Outcome, Rig, Subject, assert_close, jacobian};
use crate::math::linalg::dot;
use crate::model::problem::{Derivatives, Objective, Problem};
use crate::model::score::Score;
use crate::model::settings::{SearchKind, Setup};
use crate::protocol::{ExitStatus, Query};

type Residuals = fn(&[f64]) -> Vec<f64>;

#[derive(Clone)]
struct TestProblem {
    residuals: Residuals,
    bounds: Vec<(f64, f64)>,
    derivatives: Derivatives,
}

impl TestProblem {
    fn new(bounds: &[(f64, f64)], residuals: Residuals) -> Self {
        Self { residuals, bounds: bounds.to_vec(), derivatives: Derivatives::Differences }
    }

    fn solve(&self, start: &[f64]) -> Outcome {
        Rig::new(self, start).run()
    }

    /// The best points of four searches, each of which must converge: with differences and with a
    /// given Jacobian, and with variable projection and cautiously, which begins with SciPy's
    /// steps.
    #[track_caller]
    fn ends(&self, start: &[f64]) -> Vec<Vec<f64>> {
        let mut ends = Vec::new();
        for derivatives in [Derivatives::Differences, Derivatives::Separate] {
            for keeps_to_basin in [false, true] {
                let fit = Self { derivatives, ..self.clone() };
                let mut rig = Rig::new(&fit, start);
                rig.problem.keeps_to_basin = keeps_to_basin;
                let Outcome { result, best, .. } = rig.run();
                println!("{derivatives:?}, cautious: {keeps_to_basin}, from {start:?} to {best:?}");
                assert_eq!(result.status, ExitStatus::Converged);
                ends.push(best.coords);
            }
        }
        ends
    }

    #[track_caller]
    fn assert_solved(&self, start: &[f64], minimiser: &[f64], tolerance: f64) {
        for end in self.ends(start) {
            assert_close(&end, minimiser, tolerance);
        }
    }

    fn sum_of_squares(&self, point: &[f64]) -> f64 {
        let residuals = (self.residuals)(point);
        dot(&residuals, &residuals)
    }
}

impl Subject for TestProblem {
    fn bounds(&self) -> &[(f64, f64)] {
        &self.bounds
    }

    fn setup(&self) -> Setup {
        let problem = Problem {
            objective: Objective::Residuals(crate::model::likelihood::Likelihood::Normal),
            derivatives: self.derivatives,
            ..Problem::PLAIN
        };
        Setup { problem, search: SearchKind::best_for(&problem), ..Setup::usual() }
    }

    fn evaluate(&self, point: &[f64], _: Query) -> Evaluation {
        let score = Score::feasible(0.5 * self.sum_of_squares(point));
        Evaluation { score, residuals: (self.residuals)(point), constraints: Vec::new() }
    }

    fn derivatives(&self, point: &[f64], _: Query) -> Vec<f64> {
        jacobian(self.residuals, point)
    }
}

/// The residuals of a line through (1, 6), (2, 5), (3, 7) and (4, 10). By the normal equations the
/// best has intercept 3.5 and slope 1.4, and its sum of squares is 4.2.
fn line(intercept: f64, slope: f64) -> Vec<f64> {
    let data = [(1.0, 6.0), (2.0, 5.0), (3.0, 7.0), (4.0, 10.0)];
    data.iter().map(|(t, y)| intercept + slope * t - y).collect()
}

/// The residuals of a exp(−k t) + c against exact data with a = 5, k = 0.7 and c = −1.
fn decay(p: &[f64]) -> Vec<f64> {
    let model = |a: f64, k: f64, c: f64, t: f64| a * (-k * t).exp() + c;
    let times = (0..20).map(|i| 0.3 * f64::from(i));
    times.map(|t| model(p[0], p[1], p[2], t) - model(5.0, 0.7, -1.0, t)).collect()
}

const DECAY_BOUNDS: [(f64, f64); 3] = [(-100.0, 100.0), (0.01, 10.0), (-100.0, 100.0)];

fn rosenbrock(x: &[f64]) -> Vec<f64> {
    vec![10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]]
}

#[test]
fn a_linear_fit_meets_the_normal_equations() {
    let fit = TestProblem::new(&[(-100.0, 100.0); 2], |p| line(p[0], p[1]));
    for start in [[0.0, 0.0], [-90.0, 70.0], [100.0, -100.0]] {
        fit.assert_solved(&start, &[3.5, 1.4], 1e-6);
    }
}

#[test]
fn a_bound_on_one_parameter_moves_the_other() {
    // With the slope held at 1, the best intercept is the mean of y − t.
    let fit = TestProblem::new(&[(-100.0, 100.0), (-1.0, 1.0)], |p| line(p[0], p[1]));
    for end in fit.ends(&[0.0, 0.0]) {
        assert_close(&end[..1], &[4.5], 1e-6);
        assert_eq!(end[1], 1.0);
    }
}

#[test]
fn a_fixed_parameter_keeps_its_value() {
    let fit = TestProblem::new(&[(1.0, 1.0), (-100.0, 100.0)], |p| line(p[1], p[0]));
    fit.assert_solved(&[1.0, 0.0], &[1.0, 4.5], 1e-6);
}

#[test]
fn rosenbrocks_valley_is_followed_to_its_end_or_to_a_bound() {
    TestProblem::new(&[(-5.0, 5.0); 2], rosenbrock).assert_solved(&[-1.2, 1.0], &[1.0, 1.0], 1e-8);
    let cut_short = TestProblem::new(&[(-5.0, 0.5), (-5.0, 5.0)], rosenbrock);
    cut_short.assert_solved(&[-1.2, 1.0], &[0.5, 0.25], 1e-6);
}

#[test]
fn beales_function_is_solved() {
    let beale = |x: &[f64]| {
        (1..).zip([1.5, 2.25, 2.625]).map(|(i, y)| y - x[0] * (1.0 - x[1].powi(i))).collect()
    };
    TestProblem::new(&[(-10.0, 10.0); 2], beale).assert_solved(&[1.0, 0.0], &[3.0, 0.5], 1e-8);
}

#[test]
fn powells_function_is_solved_although_its_jacobian_is_singular_there() {
    let powell = |x: &[f64]| {
        vec![
            x[0] + 10.0 * x[1],
            5f64.sqrt() * (x[2] - x[3]),
            (x[1] - 2.0 * x[2]).powi(2),
            10f64.sqrt() * (x[0] - x[3]).powi(2),
        ]
    };
    // The cost falls by a constant share at each step, so only the point is checked, not the
    // status.
    let outcome = TestProblem::new(&[(-4.0, 5.0); 4], powell).solve(&[3.0, -1.0, 0.0, 1.0]);
    assert_close(&outcome.best.coords, &[0.0; 4], 1e-6);
}

#[test]
fn jennrich_and_sampsons_function_is_solved_although_its_residuals_stay_large() {
    let fit = TestProblem::new(&[(-1.0, 1.0); 2], |x| {
        let residual = |i: f64| 2.0 + 2.0 * i - (i * x[0]).exp() - (i * x[1]).exp();
        (1..=10).map(f64::from).map(residual).collect()
    });
    for end in fit.ends(&[0.3, 0.4]) {
        assert_close(&end, &[0.2578; 2], 1e-4);
        assert_close(&[fit.sum_of_squares(&end)], &[124.362], 1e-3);
    }
}

#[test]
fn browns_badly_scaled_function_is_solved_to_relative_precision() {
    let brown = |x: &[f64]| vec![x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2.0];
    for end in TestProblem::new(&[(0.0, 1e7), (-2.0, 2.0)], brown).ends(&[1.0, 1.0]) {
        assert_close(&[end[0] / 1e6, end[1] / 2e-6], &[1.0, 1.0], 1e-8);
    }
}

#[test]
fn linear_parameters_are_recognised_and_their_start_does_not_matter() {
    let fit = TestProblem::new(&DECAY_BOUNDS, decay);
    for start in [[1.0, 2.0, 0.5], [-90.0, 2.0, 90.0], [0.0, 2.0, 0.0]] {
        let Outcome { result, best, .. } = fit.solve(&start);
        assert_close(&best.coords, &[5.0, 0.7, -1.0], 1e-8);
        assert_eq!(result.least_squares_end.unwrap().linear_axes, [true, false, true]);
    }
}

#[test]
fn of_parameters_that_act_only_together_the_combination_is_found() {
    let sum = TestProblem::new(&[(-100.0, 100.0); 3], |p| line(p[0], p[1] + p[2]));
    for end in sum.ends(&[1.0, 2.0, 3.0]) {
        assert_close(&[end[0], end[1] + end[2]], &[3.5, 1.4], 1e-6);
    }
    let product = TestProblem::new(&[(-100.0, 100.0); 3], |p| line(p[0], p[1] * p[2]));
    for end in product.ends(&[1.0, 2.0, 3.0]) {
        assert_close(&[end[0], end[1] * end[2]], &[3.5, 1.4], 1e-6);
    }
}

#[test]
fn a_parameter_without_effect_stays_where_it_started() {
    let fit = TestProblem::new(&[(-100.0, 100.0); 3], |p| line(p[0], p[1]));
    let result = fit.solve(&[1.0, 2.0, 3.0]).result;
    assert_eq!(result.status, ExitStatus::Converged);
    assert_close(&result.least_squares_end.unwrap().end.coords, &[3.5, 1.4, 3.0], 1e-6);
}

#[test]
fn one_residual_of_three_parameters_is_brought_to_zero() {
    let fit =
        TestProblem::new(&[(-5.0, 5.0); 3], |x| vec![x.iter().map(|x| x.exp()).sum::<f64>() - 4.0]);
    for end in fit.ends(&[3.0, -2.0, 1.0]) {
        assert_close(&(fit.residuals)(&end), &[0.0], 1e-10);
    }
}

#[test]
fn a_column_that_vanishes_on_the_way_does_not_end_the_search() {
    let fit = TestProblem::new(&[(-5.0, 5.0); 3], |x| vec![dot(x, x) - 4.0]);
    for end in fit.ends(&[3.0, -2.0, 1.0]) {
        assert_close(&[dot(&end, &end)], &[4.0], 1e-10);
    }
}

#[test]
fn a_step_into_a_region_without_values_is_shortened() {
    // From 9, the Gauss–Newton step on this residual ends at a negative value.
    let fit = TestProblem::new(&[(-100.0, 100.0)], |x| vec![x[0].ln() - 0.5f64.ln()]);
    assert!(fit.solve(&[9.0]).points.iter().any(|point| point[0] < 0.0));
    fit.assert_solved(&[9.0], &[0.5], 1e-10);
}

#[test]
fn a_start_without_a_value_is_abandoned_without_a_call() {
    let outcome = TestProblem::new(&[(-5.0, 5.0)], |x| vec![x[0].ln()]).solve(&[-1.0]);
    assert_eq!((outcome.result.status, outcome.points.len()), (ExitStatus::Abandoned, 0));
}

#[test]
fn a_search_that_cannot_beat_the_incumbent_ends_sooner() {
    let fit = TestProblem::new(&DECAY_BOUNDS, decay);
    let mut rig = Rig::new(&fit, &[1.0, 2.0, 0.5]);
    let leading = rig.run().points.len();
    rig.problem.incumbent = -1.0;
    assert!(rig.run().points.len() < leading);
}

#[test]
fn saving_and_loading_at_every_step_changes_no_point() {
    for derivatives in [Derivatives::Differences, Derivatives::Separate] {
        let fit = TestProblem { derivatives, ..TestProblem::new(&DECAY_BOUNDS, decay) };
        let mut rig = Rig::new(&fit, &[1.0, 2.0, 0.5]);
        let unbroken = rig.run();
        rig.reloads = true;
        assert_eq!(rig.run().points, unbroken.points);
    }
}
