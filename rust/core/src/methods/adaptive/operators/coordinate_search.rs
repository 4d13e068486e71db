//! A global search along every axis through one point, by [`BrentStep`].
//!
//! Each generation has one probe per axis, or more if a round has room. A last point combines the best probes of all axes.

use crate::math::brent_step::BrentStep;
use crate::math::matrix::{Matrix, batch_limit};
use crate::math::random::Random;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::incumbent::Standing;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::methods::adaptive::scaling;
use crate::model::axis::Axis;
use crate::model::score::UnitCandidate;
use crate::model::space::Space;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::sync::Arc;

/// The first step of the local search, about the resolution that the probes reach.
const RADIUS: f64 = 0.003;
/// Probes per axis: at first, added each turn, and at most.
const PASSES: (usize, usize, usize) = (60, 5, 100);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CoordinateSearch {
    turns: usize,
    /// The lowest value at which a scan has found nothing.
    scanned: f64,
    /// The count of gains when the best point was last scanned on the other scales.
    other_scales: u64,
}

impl Default for CoordinateSearch {
    fn default() -> Self {
        Self { turns: 0, scanned: f64::INFINITY, other_scales: 0 }
    }
}

impl Operator for CoordinateSearch {
    const TERMS: Terms = Terms {
        builds_on_best: true,
        // Its own end would only be scanned again.
        offers_runner_up: false,
        ..Terms::new("coordinate-search", 0.3, 10.0)
    };
    type Search = Scan;

    /// Scans the best point if it is new, then on the other scales, and otherwise a runner-up, which may confirm it.
    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        _: &Context,
    ) -> (Scan, Option<Finding>) {
        let is_new = self.is_unscanned(knowledge);
        let rescaled = !is_new && self.has_final_check(knowledge);
        if rescaled {
            self.other_scales = knowledge.gains;
            request.space = Arc::new(scaling::opposite(&knowledge.home, &mut request.random));
        }
        let other = knowledge.runner_up.as_ref().filter(|_| !(is_new || rescaled));
        let independent = other.is_some() || self.turns == 0;
        let point = other.unwrap_or(&knowledge.incumbent.best);
        let holds = |axis: &Axis, x| (axis.range.0..=axis.range.1).contains(&x);
        if let Some(space) = request.space.refitted(&point.coords, holds) {
            request.space = Arc::new(space);
        }
        let centre = request.space.unit_candidate(point);
        let passes = (PASSES.0 + PASSES.1 * self.turns).min(PASSES.2);
        self.turns += 1;
        let scan = Scan {
            start: centre.score.cost(),
            best: centre.clone(),
            centre,
            independent,
            rescaled,
            first: 0,
            lines: Vec::new(),
            constant: Vec::new(),
            pass: 0,
            passes,
            asked: Vec::new(),
        };
        (scan, other.map(|_| Finding::TookRunnerUp))
    }

    fn learn(&mut self, scan: Scan, end: &End, knowledge: &Knowledge) -> Vec<Finding> {
        let (incumbent, reached) = (&knowledge.incumbent, scan.best.score);
        if end.radius.is_none() {
            self.scanned = self.scanned.min(reached.cost());
        }
        if scan.rescaled {
            return Vec::new();
        }
        let is_best = reached.is_usable() && incumbent.compare(reached) != Standing::Worse;
        let is_flat = || scan.lines.iter().any(|line| line.is_flat(incumbent.slack()));
        let plateau = is_best.then(|| Finding::Plateau(is_flat()));
        plateau.into_iter().chain([Finding::Suspects(scan.constant)]).collect()
    }

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        let home = &knowledge.home;
        let in_question = knowledge.stopping.on_plateau
            || (scaling::is_in_question(home) && !knowledge.is_sure_of_fit());
        self.is_unscanned(knowledge) || (in_question && self.other_scales < knowledge.gains)
    }
}

impl CoordinateSearch {
    fn is_unscanned(&self, knowledge: &Knowledge) -> bool {
        knowledge.incumbent.best.score.cost() < self.scanned - knowledge.incumbent.slack()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scan {
    best: UnitCandidate,
    start: f64,
    independent: bool,
    /// Whether it is on other scales than the home space's.
    rescaled: bool,
    /// The point through which this group's lines pass.
    centre: UnitCandidate,
    /// The group of axes under way starts here; groups bound the batch's size.
    first: usize,
    lines: Vec<BrentStep>,
    /// The axes along which nothing changed.
    constant: Vec<usize>,
    pass: usize,
    passes: usize,
    /// The line and position of each probe in the batch.
    asked: Vec<(usize, f64)>,
}

impl Search for Scan {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Step {
        let (space, probes) = (&request.space, &mut request.batch.coords);
        probes.clear();
        self.asked.clear();
        while probes.is_empty() {
            if self.pass > self.passes || self.lines.is_empty() {
                let lines = self.lines.iter().zip(self.first..);
                self.constant.extend(
                    lines
                        .filter(|(line, _)| line.is_constant(knowledge.incumbent.slack()))
                        .map(|(_, axis)| axis),
                );
                self.first += self.lines.len();
                if self.first >= space.axes() || !self.start.is_finite() {
                    return Step::End(self.end(&request.space, knowledge));
                }
                self.begin_group(space, knowledge.incumbent.depth());
            }
            if self.pass < self.passes {
                // A line has no more gaps than samples.
                let wanted = request.width.div_ceil(self.lines.len()).min(self.pass.max(2));
                let passes = self.pass..(self.pass + wanted).min(self.passes);
                self.pass = passes.end;
                self.probe(passes, &request.space, &mut request.random, probes);
            } else {
                self.combine(probes);
                self.pass += 1;
            }
        }
        Step::Generation { shown: false }
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        request.batch.offer_best(&mut self.best);
        for (&(index, position), score) in self.asked.iter().zip(&request.batch.scores) {
            self.lines[index].insert(position, score.cost());
        }
        None
    }
}

impl Scan {
    fn end(&self, space: &Space, knowledge: &Knowledge) -> End {
        let gained = self.start - self.best.score.cost() > knowledge.incumbent.tolerance();
        End {
            independent: self.independent && (gained || !self.start.is_finite()),
            ..End::dependent(space.user_candidate(&self.best), gained.then_some(RADIUS))
        }
    }

    fn begin_group(&mut self, space: &Space, depth: f64) {
        let tallest = if depth > 0.0 { depth } else { f64::INFINITY };
        self.centre.clone_from(&self.best);
        let line = |(&position, axis): (&f64, &Axis)| {
            BrentStep::new(
                position,
                self.centre.score.cost(),
                axis.even_levels().unwrap_or(0.0),
                tallest,
            )
        };
        let group = self
            .centre
            .coords
            .iter()
            .zip(space.iter())
            .skip(self.first)
            .take(batch_limit(space.axes()));
        self.lines = group.map(line).collect();
        self.pass = 0;
    }

    fn probe(
        &mut self,
        passes: Range<usize>,
        space: &Space,
        random: &mut Random,
        probes: &mut Matrix,
    ) {
        let mut taken = Vec::new();
        for (index, line) in self.lines.iter().enumerate() {
            // A line that has shown one valley only is left early, unless it spans decades.
            if passes.start > self.passes / 4
                && space[self.first + index].floor().is_none()
                && !line.has_other_valleys()
            {
                continue;
            }
            taken.clear();
            for pass in passes.clone() {
                let Some(position) = line.choose(pass, &taken, random) else { continue };
                taken.push(position);
                probes.push(&self.centre.coords)[self.first + index] = position;
                self.asked.push((index, position));
            }
        }
    }

    fn combine(&self, probes: &mut Matrix) {
        if self.lines.iter().filter(|line| line.best.1 < self.centre.score.cost()).count() > 1 {
            let point = probes.push(&self.centre.coords);
            point[self.first..].iter_mut().zip(&self.lines).for_each(|(u, line)| *u = line.best.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::Rig;
    use super::*;

    #[test]
    fn solves_a_separable_function_and_reports_an_idle_axis() {
        let rastrigin = |x: &[f64]| {
            x[..2].iter().map(|x| (x - 1.0).powi(2) - 9.0 * (6.0 * (x - 1.0)).cos()).sum()
        };
        let mut rig = Rig::new(3, rastrigin).at(&[-3.0; 3]);
        assert!(rig.turn(&mut CoordinateSearch::default()).point.score.value < -17.99);
        assert!(rig.knowledge.suspects == [2] && rig.knowledge.stopping.on_plateau);
    }
}
