//! The Hessian of a negative log-likelihood at its minimum, by differences whose errors are known.
//!
//! The differences are those of Nocedal and Wright (2006, section 8.1), along chosen directions.
//!
//! 1. Each direction gets a [`CurvatureLadder`], which chooses its step.
//! 2. The product uᵀHv of two steps is the mixed difference f(u + v) − f(u) − f(v) + f(0), averaged
//!    with its mirror image where the limits allow. Probes follow any equalities, so H is then the
//!    Hessian of the Lagrangian.
//! 3. Where directions are strongly correlated, their errors swamp the weak combination. Such a
//!    direction is replaced by that combination, and steps 1 and 2 measure it directly. The passes
//!    end when every pivot is `WELL_RESOLVED`, or after `MOST_PASSES`.
//! 4. Two last checks ask whether the centre is a minimum at all: a Newton step, and a look far out
//!    along the parameters that have no proper curvature.

use super::directions::Directions;
use super::information::{Conjugate, Information, MeasuredDirection};
use super::jacobian::Observation;
use super::uncertainty::{Effects, Uncertainty};
use crate::differences::curvature::{Curvature, CurvatureLadder, Shape, TOP_DIFFERENCE};
use crate::error::Foreign;
use crate::evaluation::ConstraintEvaluator;
use crate::math::linalg::{add_scaled, max_abs, scaled};
use crate::math::matrix::Matrix;
use serde::{Deserialize, Serialize};

/// The first step along an axis is this share of its parameter's size.
const FIRST_STEP: f64 = 1e-2;
/// A combination is made of steps that are far shorter than a standard error, and its curvature is
/// small, so its ladder begins at this multiple of it.
const FIRST_STEP_OF_COMBINATION: f64 = 256.0;
/// No step moves a parameter by more than this many times its size.
const LONGEST_STEP: f64 = 256.0;
/// The shortest step is this share of a parameter's size, which is a few hundred roundings.
const SHORTEST_STEP: f64 = 1e-13;
/// A combination is measured by itself unless its pivot is this many times its error.
const WELL_RESOLVED: f64 = 300.0;
/// A direction that keeps this share of its curvature as its pivot is conjugate already.
const CONJUGATE_SHARE: f64 = 0.5;
/// Each pass gains about as many digits as one curvature has, so three reach the rounding error.
const MOST_PASSES: usize = 3;
/// A reduction of the cost matters above this, which is a move of 0.005 standard errors.
const NOTABLE_REDUCTION: f64 = 1e-5;
/// A reduction must also be this many times the noise that the ladders have seen.
const NOISE_MARGIN: f64 = 4.0;
/// The shares of the Newton step that are tried.
const NEWTON_SHARES: [f64; 2] = [1.0, 0.25];
/// The look far out multiplies the parameters by this, and by the two inward factors.
const OUTWARD_FACTOR: f64 = 2.0;
const INWARD_FACTORS: [f64; 2] = [1e-3, 1e-12];

/// The parameters along which the likelihood has no ordinary maximum.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Irregularities {
    /// The likelihood is a spike as narrow as these parameters' rounding error.
    pub in_spike: Vec<usize>,
    /// The likelihood is no lower where these parameters are larger still, but is where they are
    /// small. So it tends to its supremum as they grow.
    pub diverging: Vec<usize>,
    /// The function has no value just beside the centre along these parameters.
    pub at_edge: Vec<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stage {
    /// The ladders of the directions in `unmeasured`, each with the step that it scales.
    /// For each stencil that is out, `asked` has its ladder and the multiples at its two points.
    Curvatures {
        ladders: Vec<(Vec<f64>, CurvatureLadder)>,
        asked: Vec<(usize, [f64; 2])>,
    },
    /// The products of the last direction in `unmeasured` with all that are not in it. For each
    /// probe that is out, `asked` has the other direction and the signs of the two steps.
    Products {
        asked: Vec<(usize, [f64; 2])>,
    },
    /// The checks of step 4. The probes far out come first, if there are any.
    Checks {
        looks_outward: bool,
    },
    Done,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hessian {
    pub directions: Directions,
    centre_cost: f64,
    /// The noise of the cost, if the search has measured any.
    noise: f64,
    stage: Stage,
    information: Information,
    /// The directions of this pass whose products are still missing.
    unmeasured: Vec<usize>,
    passes: usize,
    /// The square root of the curvature along each direction of the first basis.
    first_effects: Vec<f64>,
    pub irregularities: Irregularities,
}

impl Hessian {
    pub fn new(directions: Directions, centre_cost: f64, noise: f64) -> Self {
        let mut hessian = Self {
            unmeasured: (0..directions.basis.len()).collect(),
            directions,
            centre_cost,
            noise,
            stage: Stage::Done,
            information: Information::default(),
            passes: 0,
            first_effects: Vec::new(),
            irregularities: Irregularities::default(),
        };
        if !hessian.unmeasured.is_empty() {
            hessian.begin_pass(hessian.directions.basis.clone(), FIRST_STEP);
        }
        hessian
    }

    pub fn is_complete(&self) -> bool {
        matches!(self.stage, Stage::Checks { .. } | Stage::Done)
    }

    fn begin_pass(&mut self, steps: Vec<Vec<f64>>, first_step: f64) {
        let Directions { basis, stretches, sizes, .. } = &self.directions;
        let mut reach = vec![0.0; sizes.len()];
        for (direction, stretch) in basis.iter().zip(stretches) {
            reach.iter_mut().zip(direction).for_each(|(far, part)| *far += stretch * part.abs());
        }
        let with_ladder = |step: Vec<f64>| {
            // `f64::max` skips the 0/0 of a parameter that is not free.
            let largest_share =
                |of: &[f64]| step.iter().zip(of).map(|(a, b)| a.abs() / b).fold(0.0, f64::max);
            let limits =
                (SHORTEST_STEP / largest_share(sizes), LONGEST_STEP / largest_share(&reach));
            (step, CurvatureLadder::new(self.centre_cost, self.noise, first_step, limits))
        };
        self.stage = Stage::Curvatures {
            ladders: steps.into_iter().map(with_ladder).collect(),
            asked: Vec::new(),
        };
        self.passes += 1;
    }

    /// Takes the answers to all of the last points.
    pub fn take(&mut self, answers: &[Observation]) {
        match &mut self.stage {
            Stage::Curvatures { ladders, asked } => {
                for ((index, multiples), pair) in asked.drain(..).zip(answers.as_chunks::<2>().0) {
                    ladders[index].1.take(Some([0, 1].map(|k| (multiples[k], pair[k].cost))));
                }
            }
            Stage::Products { asked } => {
                let asked = std::mem::take(asked);
                self.take_products(&asked, answers);
            }
            &mut Stage::Checks { looks_outward } => {
                if looks_outward && self.levels_off(answers) {
                    self.irregularities.diverging = self.ill_determined();
                }
                self.stage = Stage::Done;
            }
            Stage::Done => {}
        }
    }

    /// Whether the outward probe is no worse than the centre, although an inward one is.
    fn levels_off(&self, probes: &[Observation]) -> bool {
        let is_as_good = |probe: &Observation| probe.cost < self.centre_cost + TOP_DIFFERENCE;
        probes[0].cost <= self.centre_cost + self.notable_reduction()
            && !probes[1..=INWARD_FACTORS.len()].iter().all(is_as_good)
    }

    /// The points to evaluate next, or `None` once the result is complete.
    pub fn next_points(
        &mut self,
        mut constraints: Option<ConstraintEvaluator>,
    ) -> Result<Option<Matrix>, Foreign> {
        loop {
            let points = match self.stage {
                Stage::Curvatures { .. } => self.next_rungs(&mut constraints)?,
                Stage::Products { .. } => match self.unmeasured.last() {
                    Some(&newest) => self.next_products(newest, &mut constraints)?,
                    None => self.end_pass(&mut constraints)?,
                },
                Stage::Checks { .. } | Stage::Done => return Ok(None),
            };
            if !points.is_empty() {
                return Ok(Some(points));
            }
        }
    }

    fn no_points(&self) -> Matrix {
        Matrix::empty(self.directions.centre.len())
    }

    fn next_rungs(
        &mut self,
        constraints: &mut Option<ConstraintEvaluator>,
    ) -> Result<Matrix, Foreign> {
        let mut points = self.no_points();
        let Stage::Curvatures { ladders, asked } = &mut self.stage else { return Ok(points) };
        asked.clear();
        for (index, (direction, ladder)) in ladders.iter_mut().enumerate() {
            while let Some((multiple, is_one_sided)) = ladder.next_step() {
                let step = scaled(direction, multiple);
                if let Some([near, far]) =
                    self.directions.stencil(&step, is_one_sided, constraints)?
                {
                    asked.push((index, [near.0, far.0]));
                    points.push(&near.1);
                    points.push(&far.1);
                    break;
                }
                ladder.take(None);
            }
        }
        if points.is_empty() {
            let found: Vec<_> =
                ladders.drain(..).map(|(step, ladder)| (step, ladder.curvature())).collect();
            if self.passes == 1 {
                self.adopt_first_directions(&found);
            } else {
                self.adopt_combinations(&found);
            }
            self.clear_products();
            self.stage = Stage::Products { asked: Vec::new() };
        }
        Ok(points)
    }

    fn adopt_first_directions(&mut self, found: &[(Vec<f64>, Curvature)]) {
        let effect = |each: &Curvature| match each.shape {
            Shape::Flat => 0.0,
            _ => each.parabola.curvature.abs().sqrt() / each.step,
        };
        self.first_effects = found.iter().map(|(_, each)| effect(each)).collect();
        let mut directions: Vec<_> =
            found.iter().map(|(step, each)| MeasuredDirection::new(step, *each)).collect();
        directions.sort_by_key(|direction| direction.is_one_sided);
        let variables_of = |is_flagged: fn(&MeasuredDirection) -> bool| -> Vec<usize> {
            let is_moved =
                |&i: &usize| directions.iter().any(|each| is_flagged(each) && each.step[i] != 0.0);
            self.directions.free_variables().filter(is_moved).collect()
        };
        self.irregularities.in_spike = variables_of(|each| each.shape == Shape::Spike);
        self.irregularities.at_edge =
            variables_of(|each| each.is_at_edge && each.is_limit_active());
        let products = vec![vec![0.0; directions.len()]; directions.len()];
        self.information =
            Information { directions, products, is_constrained: self.directions.is_constrained };
    }

    fn adopt_combinations(&mut self, found: &[(Vec<f64>, Curvature)]) {
        for (&k, (step, curvature)) in self.unmeasured.iter().zip(found) {
            let mut direction = MeasuredDirection::new(step, *curvature);
            // A combination of smooth directions that is no parabola is the tangent of a curved
            // valley, which is level.
            if direction.shape == Shape::Irregular {
                direction.shape = Shape::Flat;
            }
            self.information.directions[k] = direction;
        }
    }

    /// Leaves only the diagonal entry of each direction that this pass has measured.
    fn clear_products(&mut self) {
        let Information { directions, products, .. } = &mut self.information;
        for &k in &self.unmeasured {
            products[k].fill(0.0);
            products.iter_mut().for_each(|row| row[k] = 0.0);
            products[k][k] = directions[k].curvature;
        }
    }

    /// The directions whose products with `newest` are to be measured now.
    fn partners(&self, newest: usize) -> Vec<usize> {
        let is_usable = |k: usize| self.information.directions[k].error().is_some();
        let is_partner =
            |&k: &usize| is_usable(newest) && is_usable(k) && !self.unmeasured.contains(&k);
        (0..self.information.directions.len()).filter(is_partner).collect()
    }

    /// Asks for one row of products at a time, so that few vectors of residuals are held at once.
    fn next_products(
        &mut self,
        newest: usize,
        constraints: &mut Option<ConstraintEvaluator>,
    ) -> Result<Matrix, Foreign> {
        let (mut points, mut asked) = (self.no_points(), Vec::new());
        for other in self.partners(newest) {
            let pair = [newest, other].map(|k| &self.information.directions[k]);
            let mirrored = pair.map(|direction| if direction.is_one_sided { 1.0 } else { -1.0 });
            let mut all_signs = vec![[1.0, 1.0], mirrored];
            all_signs.dedup();
            for signs in all_signs {
                let mut step = scaled(&pair[0].step, signs[0]);
                add_scaled(&mut step, signs[1], &pair[1].step);
                if let Some(point) = self.directions.allowed(&step, constraints)? {
                    asked.push((other, signs));
                    points.push(&point);
                }
            }
        }
        if points.is_empty() {
            self.take_products(&[], &[]);
        }
        self.stage = Stage::Products { asked };
        Ok(points)
    }

    /// A product whose probes have no values stays zero, and makes both directions doubtful.
    fn take_products(&mut self, asked: &[(usize, [f64; 2])], answers: &[Observation]) {
        let Some(&newest) = self.unmeasured.last() else { return };
        for other in self.partners(newest) {
            let Information { directions, products, .. } = &mut self.information;
            let own = asked.iter().zip(answers).filter(|((k, _), _)| *k == other);
            let estimates = own.map(|(&(_, [first, second]), answer)| {
                let separate = directions[newest].rise(first) + directions[other].rise(second);
                (answer.cost - self.centre_cost - separate) * first * second
            });
            let estimates: Vec<f64> = estimates.filter(|each| each.is_finite()).collect();
            if estimates.is_empty() {
                directions[newest].shape = Shape::Irregular;
                directions[other].shape = Shape::Irregular;
            } else {
                let product = estimates.iter().sum::<f64>() / estimates.len() as f64;
                (products[newest][other], products[other][newest]) = (product, product);
            }
        }
        self.unmeasured.pop();
    }

    /// Begins another pass if some combination is weak, and otherwise asks for the last checks.
    fn end_pass(
        &mut self,
        constraints: &mut Option<ConstraintEvaluator>,
    ) -> Result<Matrix, Foreign> {
        let (conjugates, directions) = (self.information.factorise(), &self.information.directions);
        let is_weak = |&k: &usize| {
            let pair = &conjugates[k].pair;
            directions[k].error().is_some()
                && !directions[k].is_limit_active()
                && pair.value < WELL_RESOLVED * pair.error
                && pair.value * pair.value < CONJUGATE_SHARE * directions[k].curvature
        };
        let weak: Vec<usize> = (0..directions.len()).filter(is_weak).collect();
        let is_smooth = directions.iter().all(|direction| direction.shape != Shape::Irregular);
        if weak.is_empty() || !is_smooth || self.passes == MOST_PASSES {
            return self.checks(&conjugates, constraints);
        }
        let steps = weak.iter().map(|&k| self.information.step(&conjugates[k].within_limits));
        self.begin_pass(steps.collect(), FIRST_STEP_OF_COMBINATION);
        self.unmeasured = weak;
        Ok(self.no_points())
    }

    fn checks(
        &mut self,
        conjugates: &[Conjugate],
        constraints: &mut Option<ConstraintEvaluator>,
    ) -> Result<Matrix, Foreign> {
        let mut points = self.no_points();
        let Directions { centre, bounds, .. } = &self.directions;
        // Each parameter is scaled about zero, or about its bound if that keeps it from zero.
        let mut outward = vec![0.0; centre.len()];
        for i in self.ill_determined() {
            outward[i] = centre[i] - 0.0_f64.clamp(bounds[i].0, bounds[i].1);
        }
        let mut allowed =
            |step: &[f64], share: f64| self.directions.allowed(&scaled(step, share), constraints);
        if max_abs(&outward) > 0.0
            && let Some(far) = allowed(&outward, OUTWARD_FACTOR - 1.0)?
        {
            points.push(&far);
            for factor in INWARD_FACTORS {
                points.push(&allowed(&outward, factor - 1.0)?.unwrap_or_else(|| far.clone()));
            }
        }
        let looks_outward = !points.is_empty();
        let (step, predicted_reduction) = self.information.newton_step(conjugates);
        if predicted_reduction > self.notable_reduction() {
            for share in NEWTON_SHARES {
                if let Some(point) = allowed(&step, share)? {
                    points.push(&point);
                }
            }
        }
        self.stage = Stage::Checks { looks_outward };
        Ok(points)
    }

    /// The parameters whose standard errors are unknown or doubtful.
    fn ill_determined(&self) -> Vec<usize> {
        let Uncertainty { mut unidentified, doubtful, .. } = self.uncertainty();
        unidentified.extend(doubtful);
        unidentified.sort_unstable();
        unidentified
    }

    /// The least reduction of the cost for which the Hessian is taken again at the lower point.
    pub fn notable_reduction(&self) -> f64 {
        let noise = self.information.directions.iter().map(|each| match each.shape {
            Shape::Parabolic { error } => error * each.curvature.abs(),
            _ => 0.0,
        });
        NOTABLE_REDUCTION + NOISE_MARGIN * noise.fold(0.0, f64::max)
    }

    /// Returns each parameter that is near a bound which the covariance takes as fixing it, with −1
    /// for its lower bound and 1 for its upper one. The Hessian must be complete.
    pub fn held_by_bounds(&self) -> Vec<(usize, i64)> {
        let mut held = Vec::new();
        let pairs = self.information.factorise().into_iter().zip(&self.information.directions);
        for (conjugate, direction) in pairs {
            // Where the cost is a parabola, the difference step is shorter than a standard error.
            // Elsewhere it can be so long that it is one-sided far from the bound.
            let is_parabolic = matches!(direction.shape, Shape::Parabolic { .. });
            if !(conjugate.is_strongly_active && is_parabolic) {
                continue;
            }
            // A one-sided step points away from its bound.
            let moved = direction.step.iter().enumerate().filter(|(_, part)| **part != 0.0);
            held.extend(moved.map(|(variable, part)| (variable, -part.signum() as i64)));
        }
        held
    }

    /// The inverse of the Hessian. Its products must all have been measured.
    pub fn uncertainty(&self) -> Uncertainty {
        let pairs: Vec<_> =
            self.information.factorise().into_iter().map(|conjugate| conjugate.pair).collect();
        let effects = Effects::of_directions(&self.first_effects, &self.directions);
        let mut found =
            Uncertainty::new(&self.information.basis(), &pairs, &effects, &self.directions);
        let contradicted = self.information.contradicted(&pairs, &found.covariance);
        let Irregularities { in_spike, diverging, .. } = &self.irregularities;
        let has_no_error = |&i: &usize| {
            !in_spike.is_empty() || diverging.contains(&i) || contradicted.contains(&i)
        };
        let lost: Vec<usize> = self.directions.free_variables().filter(has_no_error).collect();
        found.give_up(&lost);
        found.doubt(self.carried_by_ridges(&found));
        found
    }

    /// Returns the parameters that move by more than their standard errors along a flat direction,
    /// before any unidentified parameter has changed by its own size. Far out on a ridge, the part
    /// of such a parameter in the direction is too small to be seen beside the others.
    fn carried_by_ridges(&self, found: &Uncertainty) -> Vec<usize> {
        let centre = &self.directions.centre;
        let is_carried = |&i: &usize| {
            found.null_space.iter().any(|ridge| {
                let lengths = found.unidentified.iter().map(|&k| (centre[k] / ridge[k]).abs());
                let length = lengths.fold(f64::INFINITY, f64::min);
                length.is_finite() && (length * ridge[i]).powi(2) > found.covariance.row(i)[i]
            })
        };
        self.directions.free_variables().filter(is_carried).collect()
    }
}
