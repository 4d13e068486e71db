//! SQP on problems whose solutions are known. Those with a number are from Hock and Schittkowski,
//! Test Examples for Nonlinear Programming Codes (1981), with wide bounds on their free variables.
//!
//! Multipliers follow the Lagrangian f + Σ λ c, so an active upper limit has a positive one.

use crate::local::rig::{Evaluation, Outcome, Rig, Subject, assert_close, jacobian};
use crate::math::matrix::Matrix;
use crate::model::problem::{Derivatives, Problem};
use crate::model::region::{ConstraintRow, Region};
use crate::model::score::Score;
use crate::model::settings::{SearchKind, Setup};
use crate::protocol::{ExitStatus, Query};

type Function = fn(&[f64]) -> f64;
type Limits = (f64, f64);

const ZERO: Limits = (0.0, 0.0);

fn at_most(limit: f64) -> Limits {
    (f64::NEG_INFINITY, limit)
}

fn at_least(limit: f64) -> Limits {
    (limit, f64::INFINITY)
}

/// How the search learns of the nonlinear constraints and of derivatives.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Differences,
    GivenDerivatives,
    /// The objective returns the values of the nonlinear constraints with its own.
    Returned,
}

const FORMS: [Form; 3] = [Form::Differences, Form::GivenDerivatives, Form::Returned];

#[derive(Clone)]
struct Program {
    objective: Function,
    bounds: Vec<Limits>,
    linear: Vec<(Vec<f64>, Limits)>,
    nonlinear: Vec<(Function, Limits)>,
    form: Form,
}

impl Program {
    fn new(bounds: &[Limits], objective: Function) -> Self {
        let (linear, nonlinear) = (Vec::new(), Vec::new());
        Self { objective, bounds: bounds.to_vec(), linear, nonlinear, form: Form::Differences }
    }

    fn linear(mut self, row: &[f64], limits: Limits) -> Self {
        self.linear.push((row.to_vec(), limits));
        self
    }

    fn nonlinear(mut self, function: Function, limits: Limits) -> Self {
        self.nonlinear.push((function, limits));
        self
    }

    fn in_form(&self, form: Form) -> Self {
        Self { form, ..self.clone() }
    }

    fn nonlinear_values(&self, point: &[f64]) -> Vec<f64> {
        self.nonlinear.iter().map(|(function, _)| function(point)).collect()
    }

    fn solve(&self, start: &[f64]) -> Outcome {
        Rig::new(self, start).run()
    }

    /// Checks in every form that the search converges on a feasible point with these properties.
    #[track_caller]
    fn assert_solved(&self, start: &[f64], minimiser: &[f64], minimum: f64, multipliers: &[f64]) {
        for form in FORMS {
            println!("{form:?} from {start:?}");
            let Outcome { result, best, .. } = self.in_form(form).solve(start);
            assert_eq!(result.status, ExitStatus::Converged);
            assert_eq!(result.best.score.violation, 0.0);
            assert_close(&[result.best.score.value], &[minimum], 1e-7);
            assert_close(&best.coords, minimiser, 1e-4);
            assert_close(&result.multipliers, multipliers, 1e-4);
        }
    }
}

impl Subject for Program {
    fn bounds(&self) -> &[Limits] {
        &self.bounds
    }

    fn setup(&self) -> Setup {
        let derivatives = match self.form {
            Form::GivenDerivatives => Derivatives::Separate,
            Form::Differences | Form::Returned => Derivatives::Differences,
        };
        let problem = Problem { is_constrained: true, derivatives, ..Problem::PLAIN };
        Setup { problem, search: SearchKind::Sqp, ..Setup::usual() }
    }

    fn region(&self) -> Option<Region> {
        let (mut linear, mut known, mut returned) =
            (Matrix::empty(self.bounds.len()), Vec::new(), Vec::new());
        for (row, limits) in &self.linear {
            linear.push(row);
            known.push(ConstraintRow::returned(*limits));
        }
        for &(_, limits) in &self.nonlinear {
            let condition = ConstraintRow::returned(limits);
            match self.form {
                Form::Differences => known.push(condition),
                Form::GivenDerivatives => {
                    known.push(ConstraintRow { has_jacobian: true, ..condition })
                }
                Form::Returned => returned.push(condition),
            }
        }
        let is_whole = vec![false; self.bounds.len()];
        Some(Region { bounds: self.bounds.clone(), is_whole, linear, known, returned })
    }

    fn evaluate(&self, point: &[f64], query: Query) -> Evaluation {
        let region = self.region().unwrap();
        let constraints: Vec<f64> =
            region.linear_values(point).chain(self.nonlinear_values(point)).collect();
        let violation = region.violation(point, 0, &constraints);
        let is_called = if query.wants_constraints() {
            query.wants.value || self.form == Form::Returned
        } else {
            violation == 0.0 || !query.needs_feasible()
        };
        let value = if is_called { (self.objective)(point) } else { f64::INFINITY };
        Evaluation { score: Score { violation, value }, residuals: Vec::new(), constraints }
    }

    fn derivatives(&self, point: &[f64], query: Query) -> Vec<f64> {
        if query == Query::CONSTRAINT_JACOBIAN {
            return jacobian(|x| self.nonlinear_values(x), point);
        }
        // The objective's gradient is wanted in the coordinates of the unit box.
        let gradient = jacobian(|x| vec![(self.objective)(x)], point);
        gradient.iter().zip(&self.bounds).map(|(slope, (low, high))| slope * (high - low)).collect()
    }
}

fn squared_norm(x: &[f64]) -> f64 {
    x.iter().map(|x| x * x).sum()
}

/// The least sum of two variables on the disc of radius √2 is at (−1, −1), with multiplier ½.
fn disc() -> Program {
    Program::new(&[(-5.0, 5.0); 2], |x| x[0] + x[1]).nonlinear(squared_norm, at_most(2.0))
}

fn hs35() -> Program {
    let objective = |x: &[f64]| {
        let square = 2.0 * x[0] * (x[0] + x[1] + x[2]) + 2.0 * x[1] * x[1] + x[2] * x[2];
        9.0 - 8.0 * x[0] - 6.0 * x[1] - 4.0 * x[2] + square
    };
    Program::new(&[(0.0, 10.0); 3], objective).linear(&[1.0, 1.0, 2.0], at_most(3.0))
}

fn hs71() -> Program {
    Program::new(&[(1.0, 5.0); 4], |x| x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
        .nonlinear(|x| x.iter().product(), at_least(25.0))
        .nonlinear(|x| squared_norm(x) - 40.0, ZERO)
}

#[test]
fn hs6_follows_a_curved_equality() {
    Program::new(&[(-10.0, 10.0); 2], |x| (1.0 - x[0]).powi(2))
        .nonlinear(|x| 10.0 * (x[1] - x[0] * x[0]), ZERO)
        .assert_solved(&[-1.2, 1.0], &[1.0, 1.0], 0.0, &[0.0]);
}

#[test]
fn hs7_has_the_multiplier_of_its_equality() {
    let root = 3f64.sqrt();
    Program::new(&[(-10.0, 10.0); 2], |x| (x[0] * x[0]).ln_1p() - x[1])
        .nonlinear(|x| (1.0 + x[0] * x[0]).powi(2) + x[1] * x[1] - 4.0, ZERO)
        .assert_solved(&[2.0, 2.0], &[0.0, root], -root, &[0.5 / root]);
}

#[test]
fn hs10_is_solved_from_far_outside_its_region() {
    Program::new(&[(-20.0, 20.0); 2], |x| x[0] - x[1])
        .nonlinear(|x| 1.0 - 3.0 * x[0] * x[0] + 2.0 * x[0] * x[1] - x[1] * x[1], at_least(0.0))
        .assert_solved(&[-10.0, 10.0], &[0.0, 1.0], -1.0, &[-0.5]);
}

#[test]
fn hs14_lists_the_linear_multiplier_first() {
    let root = 7f64.sqrt();
    let minimiser = [0.5 * (root - 1.0), 0.25 * (root + 1.0)];
    let multipliers = [1.5 + root / 28.0, 23.0 * root / 14.0 - 2.5];
    Program::new(&[(-10.0, 10.0); 2], |x| (x[0] - 2.0).powi(2) + (x[1] - 1.0).powi(2))
        .nonlinear(|x| 0.25 * x[0] * x[0] + x[1] * x[1], at_most(1.0))
        .linear(&[1.0, -2.0], (-1.0, -1.0))
        .assert_solved(&[2.0, 2.0], &minimiser, 9.0 - 2.875 * root, &multipliers);
}

#[test]
fn hs21_ends_exactly_on_its_bound_and_its_inactive_constraint_has_no_multiplier() {
    let program =
        Program::new(&[(2.0, 50.0), (-50.0, 50.0)], |x| 0.01 * x[0] * x[0] + x[1] * x[1] - 100.0)
            .linear(&[10.0, -1.0], at_least(10.0));
    program.assert_solved(&[3.0, 40.0], &[2.0, 0.0], -99.96, &[0.0]);
    assert_eq!(program.solve(&[3.0, 40.0]).best.coords[0], 2.0);
}

#[test]
fn hs35_is_solved_from_inside_outside_and_a_corner() {
    for start in [[0.5; 3], [9.0; 3], [0.0; 3]] {
        hs35().assert_solved(&start, &[4.0 / 3.0, 7.0 / 9.0, 4.0 / 9.0], 1.0 / 9.0, &[2.0 / 9.0]);
    }
}

#[test]
fn hs39_meets_two_equalities() {
    Program::new(&[(-10.0, 10.0); 4], |x| -x[0])
        .nonlinear(|x| x[1] - x[0].powi(3) - x[2] * x[2], ZERO)
        .nonlinear(|x| x[0] * x[0] - x[1] - x[3] * x[3], ZERO)
        .assert_solved(&[2.0; 4], &[1.0, 1.0, 0.0, 0.0], -1.0, &[-1.0, -1.0]);
}

#[test]
fn hs43_finds_which_two_of_three_inequalities_are_active() {
    let objective =
        |x: &[f64]| squared_norm(x) + x[2] * x[2] - 5.0 * (x[0] + x[1]) - 21.0 * x[2] + 7.0 * x[3];
    Program::new(&[(-10.0, 10.0); 4], objective)
        .nonlinear(|x| squared_norm(x) + x[0] - x[1] + x[2] - x[3], at_most(8.0))
        .nonlinear(|x| squared_norm(x) + x[1] * x[1] + x[3] * x[3] - x[0] - x[3], at_most(10.0))
        .nonlinear(|x| squared_norm(&x[..3]) + x[0] * (x[0] + 2.0) - x[1] - x[3], at_most(5.0))
        .assert_solved(&[0.0; 4], &[0.0, 1.0, 2.0, -1.0], -44.0, &[1.0, 0.0, 2.0]);
}

#[test]
fn hs71_has_a_bound_an_inequality_and_an_equality_active() {
    let minimiser = [1.0, 4.7429996, 3.8211500, 1.3794083];
    hs71().assert_solved(&[1.0, 5.0, 5.0, 1.0], &minimiser, 17.0140173, &[-0.5522937, 0.1614686]);
}

#[test]
fn a_convex_problem_is_solved_from_every_start_of_a_grid() {
    let levels = [-5.0, -2.5, 0.0, 1.0, 5.0];
    for first in levels {
        for second in levels {
            disc().assert_solved(&[first, second], &[-1.0, -1.0], -2.0, &[0.5]);
        }
    }
}

#[test]
fn a_constraint_that_is_given_twice_shares_its_multiplier() {
    let twice = disc().nonlinear(squared_norm, at_most(2.0));
    let Outcome { result, best, .. } = twice.solve(&[3.0, 0.5]);
    assert_close(&best.coords, &[-1.0, -1.0], 1e-4);
    assert!(result.multipliers.iter().all(|&multiplier| multiplier >= 0.0));
    assert_close(&[result.multipliers.iter().sum()], &[0.5], 1e-4);
}

#[test]
fn the_units_of_a_constraint_change_only_its_multiplier() {
    let tiny: Function = |x| 1e-9 * (squared_norm(x) - 2.0);
    let huge: Function = |x| 1e9 * (squared_norm(x) - 2.0);
    for (constraint, factor) in [(tiny, 1e-9), (huge, 1e9)] {
        let program = Program { nonlinear: vec![(constraint, at_most(0.0))], ..disc() };
        let Outcome { result, best, .. } = program.solve(&[3.0, 0.5]);
        assert_close(&best.coords, &[-1.0, -1.0], 1e-4);
        assert_close(&[factor * result.multipliers[0]], &[0.5], 1e-4);
    }
}

#[test]
fn linear_constraints_hold_at_every_call_up_to_a_difference_step() {
    for point in hs35().solve(&[9.0; 3]).points {
        assert!(point[0] + point[1] + 2.0 * point[2] < 3.0 + 1e-5, "{point:?}");
    }
}

#[test]
fn constraints_that_exclude_each_other_end_the_search_without_multipliers() {
    let beyond_the_disc = disc().linear(&[1.0, 1.0], at_least(4.0));
    let beyond_the_box = disc().linear(&[1.0, 1.0], at_least(11.0));
    for program in [beyond_the_disc, beyond_the_box] {
        for form in FORMS {
            let result = program.in_form(form).solve(&[0.5, 0.0]).result;
            assert_eq!(result.status, ExitStatus::Abandoned);
            assert!(result.best.score.violation > 0.0);
            assert!(result.multipliers.is_empty());
        }
    }
}

#[test]
fn a_start_without_a_value_is_abandoned_at_once() {
    let outcome = Program { objective: |_| f64::NAN, ..disc() }.solve(&[0.5, 0.0]);
    assert_eq!((outcome.result.status, outcome.points.len()), (ExitStatus::Abandoned, 1));
}

#[test]
fn a_step_into_a_region_without_values_is_shortened() {
    // The steps overshoot the disc, just outside which the objective is NaN.
    let objective = |x: &[f64]| if squared_norm(x) > 2.2 { f64::NAN } else { x[0] + x[1] };
    let program = Program { objective, ..disc() };
    assert!(program.solve(&[1.0, 0.0]).points.iter().any(|point| objective(point).is_nan()));
    program.assert_solved(&[1.0, 0.0], &[-1.0, -1.0], -2.0, &[0.5]);
}

#[test]
fn a_minimum_on_the_edge_of_a_region_without_values_is_approached() {
    let objective = |x: &[f64]| if x[0] + x[1] < 1.0 { f64::NAN } else { squared_norm(x) };
    let best = Program { objective, ..disc() }.solve(&[1.3, 0.1]).best;
    assert_close(&[best.score.cost()], &[0.5], 1e-5);
}

#[test]
fn a_plateau_is_not_reported_as_a_minimum() {
    let result = Program { objective: |_| 3.0, ..disc() }.solve(&[0.5, 0.0]).result;
    assert_eq!(result.status, ExitStatus::UnreliableGradient);
}

#[test]
fn given_derivatives_replace_the_difference_probes() {
    let [differenced, given] = [Form::Differences, Form::GivenDerivatives]
        .map(|form| hs71().in_form(form).solve(&[1.0, 5.0, 5.0, 1.0]).result);
    assert_eq!(differenced.gradients, 0);
    assert!(given.gradients > 0);
    // With four variables, a step by differences takes five calls where it otherwise takes one.
    assert!(2 * given.points < differenced.points, "{} and {}", given.points, differenced.points);
}

#[test]
fn saving_and_loading_at_every_step_changes_no_point() {
    for form in FORMS {
        let program = hs71().in_form(form);
        let mut rig = Rig::new(&program, &[1.0, 5.0, 5.0, 1.0]);
        let unbroken = rig.run();
        rig.reloads = true;
        assert_eq!(rig.run().points, unbroken.points);
    }
}
