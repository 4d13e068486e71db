//! Tests whether an axis that changed nothing at the best point has no effect elsewhere either. It
//! may only be hidden there, as a rate is by an amplitude of zero.
//!
//! This is one-at-a-time screening (Morris 1991). At a few members of the seed population, each
//! such axis is moved by half its range. An axis is reported if no score changes.

use crate::math::matrix::batch_limit;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{Action, History, Part, Search, SearchEnd, Spec};
use crate::model::score::Score;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// The axes are tried at this many members. One sample seldom hides an effect, but a plateau may.
const BASE_POINTS: usize = 3;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Screening;

impl Part for Screening {
    const SPEC: Spec = Spec::named("screening");
    type Search = ScreeningProbes;

    fn is_due(&self, history: &History, knowledge: &Knowledge) -> bool {
        history.turns == 0 && !knowledge.constant_axes.is_empty()
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        _: &Context,
    ) -> ScreeningProbes {
        let seeds = &knowledge.seeds;
        request.space.clone_from(&seeds.area.space);
        let members = seeds.population.coords.rows().zip(&seeds.population.scores);
        let usable = members.filter(|(_, score)| score.is_usable()).take(BASE_POINTS);
        let points: Vec<_> = usable.map(|(coords, &score)| (coords.to_vec(), score)).collect();
        let most = if points.is_empty() { 0 } else { batch_limit(seeds.area.space.axes()) };
        let axes = knowledge.constant_axes.iter().copied().take(most).collect();
        ScreeningProbes { axes, points }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ScreeningProbes {
    /// The axes that have shown no effect so far.
    axes: Vec<usize>,
    /// The members at which the axes are still to be tried, with their scores.
    points: Vec<(Vec<f64>, Score)>,
}

impl Search for ScreeningProbes {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Action {
        let coords = match self.points.last() {
            Some((coords, _)) if !self.axes.is_empty() => coords,
            _ => return Action::End(SearchEnd::dependent(knowledge.incumbent.best.clone(), None)),
        };
        request.batch.clear();
        for &axis in &self.axes {
            request.batch.coords.push(coords)[axis] = (coords[axis] + 0.5).fract();
        }
        Action::Evaluate
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        let before = self.points.pop().map(|point| point.1);
        let mut after = request.batch.scores.iter().copied();
        self.axes.retain(|_| after.next() == before);
        let variables = self.axes.iter().map(|&axis| request.space[axis].variable);
        self.points.is_empty().then(|| Finding::Ignored(variables.collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::Rig;

    #[test]
    fn tells_an_unused_variable_from_one_that_is_hidden_at_the_best_point() {
        let mut rig = Rig::new(3, |x| x[0] * x[0] * (1.0 + x[1].exp())).at(&[0.0; 3]);
        rig.knowledge.constant_axes = vec![1, 2];
        rig.turn(&mut Screening);
        assert_eq!(rig.knowledge.ignored, [2]);
    }
}
