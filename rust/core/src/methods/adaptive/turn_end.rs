//! The end of a turn: its local search, and what the method learns and reports from the outcome.

use super::incumbent::Comparison;
use super::knowledge::{Knowledge, SearchOutcome};
use super::part::{FinishedTurn, SearchEnd};
use super::parts::Kind;
use super::tie_breaker::TiedMinimum;
use super::{Adaptive, Next, Turn, TurnStage, scaling};
use crate::model::axis::Axis;
use crate::model::score::Candidate;
use crate::model::space::Space;
use crate::protocol::{
    Answer, Ask, Context, ExitStatus, LeastSquaresEnd, LocalProblem, LocalResult, Request,
};
use std::sync::Arc;

/// A local search whose difference gradients proved unreliable is charged this many times its
/// calls, so that operators which need no gradient get more turns.
const UNRELIABLE_GRADIENT_CHARGE: f64 = 20.0;
/// The first step of a local search that goes on in a new window.
const NEW_WINDOW_RADIUS: f64 = 0.01;
/// A point this many window widths from the centre of its window needs a new window.
const MAX_DISTANCE_FROM_WINDOW_CENTRE: f64 = 2.0;

/// Returns the space in which a search that has found the run's best point must go on, if any. Its
/// own may have stopped it at a fence, or have windows that no longer resolve its end.
fn space_to_go_on_in(space: &Space, end: &Candidate, result: &LocalResult) -> Option<Space> {
    if space.is_at_fence(&end.coords) {
        return Some(space.unfenced(&end.coords));
    }
    if result.least_squares_end.as_ref().is_some_and(|end| end.is_regular) {
        return None;
    }
    let is_near = |axis: &Axis, x| (axis.unit(x) - 0.5).abs() < MAX_DISTANCE_FROM_WINDOW_CENTRE;
    space.refitted(&end.coords, is_near)
}

impl Knowledge {
    /// Proposes the minimum that the start has led to as the result of a curve's fit.
    fn note_start_fit(
        &mut self,
        minimum: &Candidate,
        fit: Option<&LeastSquaresEnd>,
    ) -> Option<Answer> {
        let guess = self.guess.as_ref().filter(|guess| guess.data.is_some())?;
        Some(Answer::StartFit(self.start_fit.note(&guess.point, minimum, fit)))
    }

    /// Takes the end of a least-squares search that has found the best point so far.
    fn note_best_fit(&mut self, fit: &LeastSquaresEnd, is_from_start: bool) -> Option<Answer> {
        let data = self.guess.as_ref().and_then(|guess| guess.data.as_deref());
        self.fit.note(fit, data);
        self.stopping.is_poor_fit = self.fit.explains_data == Some(false);
        let is_given = self.given_start().is_some();
        self.fit.is_start_fit |= is_from_start && is_given && !self.working_space.has_integers();
        self.start_fit.compare(fit, data?).map(Answer::LowerFit)
    }
}

impl Adaptive {
    /// Takes the result of a turn's local search, if it had one, and ends the turn.
    pub(super) fn take_local_search(
        &mut self,
        mut turn: Turn,
        mut end: SearchEnd,
        request: &mut Request,
        context: &Context,
    ) -> Next {
        let knowledge = &mut self.knowledge;
        let is_from_start = turn.kind == Kind::FirstGuess && knowledge.improvements == 0;
        let (mut status, mut minimum, mut fit) = (None, None, None);
        if let Some(result) = request.result.take() {
            turn.calls += result.points + result.gradients * knowledge.gradient_cost;
            let unrefined =
                result.least_squares_end.as_ref().and_then(|fit| fit.unrefined_end.as_ref());
            if is_from_start && unrefined.is_some() {
                knowledge.start_fit.unrefined_end = unrefined.cloned();
            }
            if result.best.score < end.point.score {
                end.point = result.end(&request.space, context.best);
                if end.point.score <= context.best.score
                    && let Some(space) = space_to_go_on_in(&request.space, &end.point, &result)
                {
                    request.space = Arc::new(space);
                    let next =
                        SearchEnd { radius: Some(NEW_WINDOW_RADIUS), keeps_to_basin: false, ..end };
                    return self.refine(turn, next, request, context);
                }
            }
            end.converged |= result.status == ExitStatus::Converged;
            (status, minimum, fit) =
                (Some(result.status), result.minimum, result.least_squares_end);
        }
        let is_new_best = end.point.score < knowledge.incumbent.best.score;
        let rounding = fit.as_ref().map_or(f64::NAN, |fit| fit.rounding);
        if let Some(fit) = &fit {
            // SciPy's steps do not test for linearity, so a parameter stays linear once it is known
            // to be.
            knowledge
                .linear_axes
                .iter_mut()
                .zip(&fit.linear_axes)
                .for_each(|(known, is)| *known |= is);
            if is_new_best {
                knowledge.incumbent.rounding = fit.rounding;
            }
        }
        if end.converged && minimum.is_none() && !request.space.is_at_fence(&end.point.coords) {
            minimum = context.as_evaluated(&end.point, &request.space);
        }
        // A single value of a noisy function proves nothing, so only means can judge it.
        if !context.setup.problem.is_noisy
            && let Some(found) = &minimum
        {
            knowledge.trusted.note_minimum(found, &knowledge.working_space);
            if is_from_start {
                turn.answers.extend(knowledge.note_start_fit(found, fit.as_ref()));
            }
        }
        let minimum = minimum.map(|point| TiedMinimum { point, rounding, is_from_start });
        end.point = context.exactly(end.point);
        self.finish(&mut turn, &end, status, &request.space, context);
        if let Some(fit) = fit.filter(|_| is_new_best) {
            turn.answers.extend(self.knowledge.note_best_fit(&fit, is_from_start));
        }
        self.update_fences(&turn, context);
        turn.answers.extend(self.answer(minimum, context));
        (None, Ask::ReleaseLane(turn.answers))
    }

    /// Counts a turn towards the next level of the fences, and moves them. The searches from the
    /// start do not count.
    fn update_fences(&mut self, turn: &Turn, context: &Context) {
        let knowledge = &mut self.knowledge;
        let is_plausible = knowledge.fit.is_plausible(&knowledge.stopping);
        if turn.kind != Kind::FirstGuess
            && knowledge.fences.note_turn(is_plausible, context.interruptions)
        {
            knowledge.stopping.after_widening();
        }
        knowledge.move_fences();
    }

    /// Asks for a local search from a search's end, if its part wants one or the end is the
    /// run's best point. No local search starts on a plateau.
    pub(super) fn refine(
        &self,
        turn: Turn,
        end: SearchEnd,
        request: &Request,
        context: &Context,
    ) -> Next {
        let is_best = end.point.score.is_usable() && end.point.score <= context.best.score;
        if !(end.radius.is_some() || is_best) || context.is_on_plateau(&end.point, &request.space) {
            return turn.awaits(TurnStage::LocalSearch(end), Ask::Nothing);
        }
        let problem =
            self.knowledge.local_problem(&end.point, end.radius.unwrap_or(0.0), &request.space);
        // The searches from the user's start are never paused, so that the run finds at least what
        // a local solver would. At the end of a run, there is nothing to pause for.
        let must_finish = matches!(turn.kind, Kind::FirstGuess | Kind::Continuation)
            || self.knowledge.is_stopping_rule_met();
        let problem =
            LocalProblem { keeps_to_basin: end.keeps_to_basin, may_pause: !must_finish, ..problem };
        turn.awaits(TurnStage::LocalSearch(end), Ask::LocalSearch(problem))
    }

    /// Records the outcome of a turn with its part, the knowledge and the scheduler.
    fn finish(
        &mut self,
        turn: &mut Turn,
        end: &SearchEnd,
        local_status: Option<ExitStatus>,
        space: &Space,
        context: &Context,
    ) {
        let search = turn.search.take();
        if let Some(finding) = search.and_then(|it| self.parts.learn(it, end, &self.knowledge)) {
            self.apply(finding, turn);
        }
        let (knowledge, spec) = (&mut self.knowledge, turn.kind.spec());
        let had_unreliable_gradient = local_status == Some(ExitStatus::UnreliableGradient);
        if knowledge.domain.is_small {
            knowledge.domain.extend_bounding_box(context.archive, turn.calls + 1);
        }
        let point = &end.point;
        let effort = turn.calls as f64 / knowledge.gradient_cost as f64;
        let in_working_space = *space == *knowledge.working_space;
        let counts_towards_patience = in_working_space && spec.counts_towards_patience;
        // On other scales a search may stall for no fault of the function. There it counts as
        // independent only if it reaches the best point.
        let independent = end.independent
            && (in_working_space || space.is_open() || knowledge.is_near_best(point));
        let outcome = SearchOutcome {
            converged: end.converged,
            independent,
            counts_towards_patience,
            effort: if turn.is_filler { 0.0 } else { effort },
        };
        let is_marginal = match knowledge.incumbent.compare(point.score) {
            Comparison::Better => knowledge.is_slight(point.score),
            comparison => comparison == Comparison::Same,
        };
        let has_improved = knowledge.note_search(point, outcome);
        if end.radius.is_some() && local_status != Some(ExitStatus::Paused) {
            knowledge.incumbent.lowest_search_end =
                knowledge.incumbent.lowest_search_end.min(point.score.cost());
        }
        if end.radius.is_some()
            && !had_unreliable_gradient
            && knowledge.domain.contains(point.score)
        {
            knowledge.found_minima.note(point, &knowledge.working_space);
        }
        if has_improved
            && let Some(working_space) =
                scaling::follow(&knowledge.working_space, &point.coords, space)
        {
            knowledge.set_working_space(working_space);
        }
        knowledge.refit_windows_to_best();
        // An improvement that was found with unreliable gradients is luck, and earns no credit.
        if had_unreliable_gradient && spec.needs_local_search {
            self.scheduler.settle(turn.kind, UNRELIABLE_GRADIENT_CHARGE * effort, false);
        } else {
            self.scheduler.settle(turn.kind, effort, has_improved);
        }
        let has_missed = independent
            && point.score.is_usable()
            && knowledge.incumbent.compare(point.score) == Comparison::Worse;
        if has_missed {
            let cost = point.score.cost();
            knowledge.found_minima.note_miss(cost, cost - knowledge.incumbent.best.score.cost());
        }
        if has_missed && end.converged && knowledge.ties_with_best(point.score) {
            knowledge.fit.has_rivals = true;
        }
        let (kind, calls) = (turn.kind, turn.calls);
        let finished = FinishedTurn { kind, calls, point, has_missed, is_marginal, local_status };
        self.parts.observe(&finished, knowledge);
    }

    /// Returns what the run should report instead of its lowest value, if anything: the trusted
    /// minimum, or the preferred one of several equal minima.
    fn answer(&mut self, minimum: Option<TiedMinimum>, context: &Context) -> Option<Answer> {
        let Knowledge { guess, working_space, incumbent, trusted, .. } = &mut self.knowledge;
        if trusted.excludes(context.best) {
            return Some(Answer::WithinTrustedRange(
                trusted.minimum.clone()?,
                trusted.limits.clone(),
            ));
        }
        if context.setup.problem.is_noisy || !working_space.is_open() {
            return None;
        }
        let chosen =
            self.tie_breaker.choose(minimum, context, guess.as_ref()?, working_space, incumbent);
        chosen.map(Answer::PreferredTie)
    }
}
