//! A run's findings in the user's coordinates.

use super::minima::MAX_MINIMA;
use super::{Run, Selection};
use crate::model::diagnosis::Diagnosis;
use crate::model::population::UserPoints;
use crate::model::score::{Candidate, Ranking};

impl Run {
    /// The method's population.
    pub(crate) fn members(&self) -> UserPoints {
        let (members, space) = self.method.get().population();
        let mut points = space.points(members.coords.flat());
        self.start.restore(space, &members.coords, &mut points);
        UserPoints::new(points, members.scores.clone())
    }

    /// The method's population, best first, led by the best point ever seen.
    pub fn population(&self) -> UserPoints {
        let (members, best) = (self.members(), self.gate.tally.answer());
        let mut report = UserPoints::empty(self.space.dimension());
        if best.coords.is_empty() {
            return members;
        }
        report.push(&best.coords, best.score);
        // The best point replaces the member that stands for it, or else the worst member.
        let distance =
            |&index: &usize| self.space.distance(members.coords.row(index), &best.coords);
        let ties = (0..members.len()).filter(|&index| members.scores[index] == best.score);
        let replaced = ties.min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let ranking = Ranking::of(&members.scores);
        let others = ranking.iter().filter(|&index| Some(index) != replaced);
        for index in others.take(members.len().saturating_sub(1)) {
            report.push(members.coords.row(index), members.scores[index]);
        }
        report
    }

    /// The constraints' values and multipliers at the answer, each empty if it is not known.
    pub fn constraints(&self) -> (&[f64], &[f64]) {
        let answer = &self.gate.tally.answer().coords;
        (self.gate.constraints_at(answer), self.multipliers.at(answer, &self.space))
    }

    pub fn diagnosis(&self) -> Diagnosis {
        let mut diagnosis = self.method.get().diagnosis(self.gate.tally.best.score);
        if self.fit_summary().is_some_and(|summary| summary.is_smooth) {
            diagnosis.noise = None;
        }
        diagnosis
    }

    /// Whether the front of a run with several objectives has stopped improving.
    pub fn has_settled(&self) -> bool {
        self.method.get().has_settled()
    }

    /// Every call of the run, if it keeps them.
    pub fn call_log(&self) -> Option<UserPoints> {
        let mut log = self.gate.log.clone()?;
        if let Some(ending) = &self.ending {
            log.extend(&ending.log);
        }
        Some(log)
    }

    /// The local minima: the run's answer, and then the others from the lowest up.
    pub fn minima(&self) -> Vec<Candidate> {
        let best = self.gate.tally.answer();
        if !best.score.is_usable() {
            return Vec::new();
        }
        if self.setup.problem.is_noisy {
            // The searches' ends are single draws, which cannot be ranked with a mean.
            return vec![best.clone()];
        }
        let (mut minima, space) = (self.minima.clone(), self.method.get().population().1);
        minima.add(best, space);
        let distance = |&index: &usize| space.distance(&minima.0[index].coords, &best.coords);
        if let Some(own) = (0..minima.0.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))) {
            minima.0.remove(own);
        }
        // A fit that lost to the answer is added only now that the answer is out of the list.
        // Within wide limits the two can be so near that `add` would merge them.
        for selection in self.selections() {
            let (Selection::KeptStartFit { lowest: other }
            | Selection::DeclinedSpike { lowest: other }
            | Selection::TookSlowestAlias { lowest: other }
            | Selection::LeftStartFit { start_fit: other }) = selection;
            minima.add(other, space);
        }
        std::iter::once(best.clone()).chain(minima.0).take(MAX_MINIMA).collect()
    }
}
