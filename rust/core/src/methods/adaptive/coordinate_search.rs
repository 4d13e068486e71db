//! One-axis mutation of the best point, aimed by what earlier mutants of that axis scored.
//!
//! Each generation has one mutant per axis. A last child crosses the best mutants of all axes.

use super::line::Line;
use crate::math::matrix::{Matrix, batch_limit};
use crate::math::random::Random;
use crate::model::population::Population;
use crate::model::score::Candidate;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scan {
    pub best: Candidate,
    start: f64,
    /// The parent of this group's mutants.
    parent: Candidate,
    /// The group of axes under way starts here; groups bound the batch's size.
    first: usize,
    lines: Vec<Line>,
    pass: usize,
    passes: usize,
    /// A line that has shown one valley only is left after this many passes.
    glance: usize,
    /// The line of each mutant in the batch.
    asked: Vec<usize>,
}

impl Scan {
    pub fn new(parent: &Candidate, passes: usize) -> Self {
        let (best, parent) = (parent.clone(), parent.clone());
        Self {
            start: best.score.cost(),
            best,
            parent,
            first: 0,
            lines: Vec::new(),
            pass: 0,
            passes,
            glance: passes / 4,
            asked: Vec::new(),
        }
    }

    /// Whether the function ignores an axis (of the last group) around the best point.
    pub fn found_plateau(&self, tolerance: f64) -> bool {
        self.lines.iter().any(|line| line.is_flat(tolerance))
    }

    pub fn gain(&self) -> f64 {
        self.start - self.best.score.cost()
    }

    /// Fills `children` with the next generation. False when the scan is over.
    pub fn propose(&mut self, levels: &[f64], random: &mut Random, children: &mut Matrix) -> bool {
        children.clear();
        self.asked.clear();
        while children.is_empty() {
            if self.pass > self.passes || self.lines.is_empty() {
                self.first += self.lines.len();
                if self.first >= levels.len() {
                    return false;
                }
                self.begin_group(levels);
            }
            if self.pass < self.passes {
                self.mutate(random, children);
            } else {
                self.cross(children);
            }
            self.pass += 1;
        }
        true
    }

    fn begin_group(&mut self, levels: &[f64]) {
        self.parent.clone_from(&self.best);
        let line = |(&position, &levels)| Line::new(position, self.parent.score.cost(), levels);
        let group =
            self.parent.coords.iter().zip(levels).skip(self.first).take(batch_limit(levels.len()));
        self.lines = group.map(line).collect();
        self.pass = 0;
    }

    fn mutate(&mut self, random: &mut Random, children: &mut Matrix) {
        for (index, line) in self.lines.iter().enumerate() {
            if self.pass > self.glance && !line.has_other_valleys() {
                continue;
            }
            if let Some(position) = line.choose(self.pass, random) {
                children.push(&self.parent.coords)[self.first + index] = position;
                self.asked.push(index);
            }
        }
    }

    fn cross(&self, children: &mut Matrix) {
        if self.lines.iter().filter(|line| line.best.1 < self.parent.score.cost()).count() > 1 {
            let child = children.push(&self.parent.coords);
            for (axis, line) in child[self.first..].iter_mut().zip(&self.lines) {
                *axis = line.best.0;
            }
        }
    }

    pub fn absorb(&mut self, children: &Population) {
        children.offer_best(&mut self.best);
        for ((&index, coords), score) in
            self.asked.iter().zip(children.coords.rows()).zip(&children.scores)
        {
            self.lines[index].insert(coords[self.first + index], score.cost());
        }
    }
}
