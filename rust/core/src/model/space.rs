//! The user's variables, and their map from the unit box in which all searching happens.
//!
//! A *point* has one coordinate per variable, in the user's units. The unit box has an [`Axis`] for
//! each variable that is not fixed.

use super::axis::{Axis, Variable, confine, interpolate};
use super::population::{Population, UserPoints};
use super::score::{Candidate, UnitCandidate};
use crate::error::{InvalidInput, check_size, require};
use crate::math::linalg::with_avx2;
use crate::math::matrix::Matrix;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Space {
    axes: Vec<Axis>,
    /// Each variable's low limit, which for a fixed one is its value.
    low: Vec<f64>,
    /// The high limits, if every variable has a linear axis over its whole bounds. Two arrays map
    /// faster than the axes.
    plain: Option<Vec<f64>>,
}

impl std::ops::Index<usize> for Space {
    type Output = Axis;

    #[inline]
    fn index(&self, axis: usize) -> &Axis {
        &self.axes[axis]
    }
}

impl Space {
    pub fn new(variables: &[Variable]) -> Result<Self, InvalidInput> {
        require!(!variables.is_empty(), "bounds is empty: give one (low, high) pair per variable");
        check_size("points", 1, variables.len())?;
        let checked = |(i, &given)| Axis::new(i, given);
        let all: Vec<Axis> = variables.iter().enumerate().map(checked).collect::<Result<_, _>>()?;
        let mut axes: Vec<Axis> = all.iter().copied().filter(|axis| !axis.is_fixed()).collect();
        if axes.is_empty() {
            // One axis that cannot move spares every other module the case of no axes.
            axes.push(all[0].as_one_level());
        }
        let low = all.iter().map(|axis| axis.limits.0).collect();
        Ok(Self { axes, low, plain: None }.with_floors([]))
    }

    /// Makes a space of real variables, whose scales a method may choose.
    pub fn of_box(low: &[f64], high: &[f64]) -> Result<Self, InvalidInput> {
        let real = |(&low, &high)| Variable::real((low, high));
        Self::new(&low.iter().zip(high).map(real).collect::<Vec<_>>())
    }

    /// Returns this space with each listed axis logarithmic down to its floor, or linear for
    /// `None`.
    pub fn with_floors(&self, floors: impl IntoIterator<Item = (usize, Option<f64>)>) -> Self {
        let mut axes = self.axes.clone();
        floors.into_iter().for_each(|(axis, floor)| axes[axis].set_floor(floor));
        self.with_axes(axes)
    }

    /// Returns this space with `change` applied to each axis, which gives it another window or
    /// scale.
    pub fn reshaped(&self, change: impl FnMut(Axis) -> Axis) -> Self {
        self.with_axes(self.iter().copied().map(change).collect())
    }

    fn with_axes(&self, axes: Vec<Axis>) -> Self {
        let is_plain = axes.len() == self.dimension() && axes.iter().all(Axis::is_plain);
        let plain = is_plain.then(|| axes.iter().map(|axis| axis.limits.1).collect());
        Self { axes, low: self.low.clone(), plain }
    }

    /// Returns this space with a new window around the point for each windowed axis that fails a
    /// test of the point's value. Returns `None` if no axis fails.
    pub fn refitted(&self, point: &[f64], passes: impl Fn(&Axis, f64) -> bool) -> Option<Self> {
        let fails = |axis: &Axis| axis.is_window() && !passes(axis, point[axis.variable]);
        let refit =
            |axis| if fails(&axis) { Axis::around(axis, point[axis.variable]) } else { axis };
        self.iter().any(fails).then(|| self.reshaped(refit))
    }

    pub fn is_open(&self) -> bool {
        self.iter().any(Axis::is_open)
    }

    /// Returns the variables of a point that have come as far as an open side goes.
    pub fn at_horizon(&self, point: &[f64]) -> impl Iterator<Item = usize> {
        let is_there =
            |axis: &&Axis| point.get(axis.variable).is_some_and(|&x| axis.is_at_horizon(x));
        self.iter().filter(is_there).map(|axis| axis.variable)
    }

    pub fn is_at_horizon(&self, point: &Candidate) -> bool {
        point.score.is_usable() && self.at_horizon(&point.coords).next().is_some()
    }

    pub fn is_at_fence(&self, point: &[f64]) -> bool {
        self.iter().any(|axis| axis.is_at_fence(point[axis.variable]))
    }

    /// Returns this space without fences, and with windows around the point where it had one.
    pub fn unfenced(&self, point: &[f64]) -> Self {
        self.reshaped(|axis| axis.unfenced(point[axis.variable]))
    }

    /// Returns the number of variables, including the fixed ones.
    pub fn dimension(&self) -> usize {
        self.low.len()
    }

    /// Returns the dimension of the unit box.
    pub fn axes(&self) -> usize {
        self.axes.len()
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Axis> {
        self.axes.iter()
    }

    /// Returns the indices of the axes that pass.
    pub fn select(&self, passes: impl Fn(&Axis) -> bool) -> impl Iterator<Item = usize> {
        (0..self.axes()).filter(move |&axis| passes(&self[axis]))
    }

    /// Returns the axes that a local search may move.
    pub fn continuous(&self) -> Vec<usize> {
        self.select(Axis::is_continuous).collect()
    }

    pub fn has_integers(&self) -> bool {
        !self.iter().all(Axis::is_continuous)
    }

    pub fn nominal(&self) -> Vec<usize> {
        self.select(Axis::is_nominal).collect()
    }

    /// Returns how many points there are: infinitely many if any axis is continuous or open.
    pub fn size(&self) -> f64 {
        let levels = |axis: &Axis| axis.levels().filter(|_| !axis.is_open());
        self.iter().map(levels).product::<Option<f64>>().unwrap_or(f64::INFINITY)
    }

    /// Converts a scored point from the unit box to the user's coordinates.
    pub fn user_candidate(&self, unit: &UnitCandidate) -> Candidate {
        Candidate::from_vec(self.points(&unit.coords).into_flat(), unit.score)
    }

    /// Converts a scored point from the user's coordinates to the unit box.
    pub fn unit_candidate(&self, point: &Candidate) -> UnitCandidate {
        UnitCandidate::from_vec(self.to_unit(&point.coords), point.score)
    }

    /// Returns the unit coordinates of the nearest point within the limits.
    pub fn to_unit(&self, point: &[f64]) -> Vec<f64> {
        self.iter().map(|axis| axis.nearest_unit(point[axis.variable])).collect()
    }

    /// Converts scored points from the user's coordinates to a population in the unit box.
    pub fn members_of(&self, points: &UserPoints) -> Population {
        let coords = points.coords.rows().flat_map(|point| self.to_unit(point)).collect();
        Population::new(Matrix::from_flat(coords, self.axes()), points.scores.clone())
    }

    /// Returns the distance of two points in the maximum norm of the unit box.
    pub fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        self.iter()
            .map(|axis| axis.distance(a[axis.variable], b[axis.variable]))
            .fold(0.0, f64::max)
    }

    /// Returns how far apart two points of the unit box are along each axis.
    #[inline]
    pub fn gaps(&self, a: &[f64], b: &[f64]) -> impl Iterator<Item = f64> {
        self.iter().zip(a).zip(b).map(|((axis, &a), &b)| axis.gap(a, b))
    }

    /// Maps rows of unit coordinates to points, which lie within the limits even for NaN.
    pub fn place(&self, coords: &[f64], points: &mut [f64]) {
        let rows = coords.chunks_exact(self.axes()).zip(points.chunks_exact_mut(self.dimension()));
        let Some(highs) = &self.plain else {
            for (coords, point) in rows {
                point.copy_from_slice(&self.low);
                self.iter().zip(coords).for_each(|(axis, &u)| point[axis.variable] = axis.value(u));
            }
            return;
        };
        with_avx2(
            #[inline(always)]
            || {
                for (coords, point) in rows {
                    let ends = self.low.iter().zip(highs);
                    for ((x, &u), (&low, &high)) in point.iter_mut().zip(coords).zip(ends) {
                        *x = confine(interpolate(low, high, u), low, high);
                    }
                }
            },
        );
    }

    pub fn points(&self, coords: &[f64]) -> Matrix {
        let mut points = Matrix::zeros(coords.len() / self.axes(), self.dimension());
        self.place(coords, points.flat_mut());
        points
    }

    /// Moves a point to the nearest one that the space allows.
    pub fn admit(&self, point: &mut [f64]) {
        let mut admitted = self.low.clone();
        self.iter().for_each(|axis| admitted[axis.variable] = axis.admit(point[axis.variable]));
        point.copy_from_slice(&admitted);
    }
}

#[cfg(test)]
impl Space {
    /// Makes a space whose variables all have the same limits. `whole` says which are integers.
    pub fn cube(limits: (f64, f64), whole: &[bool]) -> Self {
        let variable = |&is_whole| Variable { is_whole, ..Variable::real(limits) };
        Self::new(&whole.iter().map(variable).collect::<Vec<_>>()).unwrap()
    }
}
