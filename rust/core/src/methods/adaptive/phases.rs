//! The plan of a run, which decides the part that a free lane goes to.
//!
//! 1. The **start** finds a first minimum: [`START`]. If none of its steps suits the run, as in a
//!    box with a gradient and no guess, the portfolio does that.
//! 2. The **portfolio** looks for better ones until the stopping rule is met. A step of
//!    [`FOLLOW_UPS`] that is due goes first, then an operator of [`SELF_PACED`], and otherwise the
//!    scheduler chooses from [`PORTFOLIO`].
//! 3. The **final checks** try what the searches may have missed: [`FINAL_CHECKS`]. If one of them
//!    improves the best point, the stopping rule no longer holds, and the portfolio resumes.
//!
//! With `patience=0` there is no portfolio: the first search is followed by
//! [`CHECKS_OF_ONE_SEARCH`].

use super::Adaptive;
use super::incumbent::Comparison;
use super::parts::Kind::{self, *};
use super::scheduler::Entry;
use crate::protocol::{Ask, Context, LocalProblem, Request};

/// These steps sample until two values differ, and then search from the user's guess and from the
/// best seed. That last search is charged to multistart's account, since it replaces one of its
/// turns.
const START: &[Kind] = &[RandomSearch, FirstGuess, TrustRegion];

/// These steps check the precision and the scales that the searches assume at a new best point.
const FOLLOW_UPS: &[Kind] = &[Inspection, RoundingCheck, MagnitudeSearch];

/// These operators plan their own share, of the workers and of the budget, and go first when due.
const SELF_PACED: &[Kind] = &[SteadyState, DifferentialEvolution];

/// These operators share the calls through the [scheduler](super::scheduler). The numbers were
/// tuned on the quick form of the scoreboard.
pub const PORTFOLIO: &[Entry] = &[
    // Once it is due, the valley search catches up on the turns that it has waited for. Its share
    // then gives it about a third of the calls. Fast local searches agree after few samples, so
    // beside them it needs a larger share to see as much of the box.
    Entry { operator: ValleySearch, share: 2.5, fast_factor: 2.0, delay: 0.0 },
    Entry { operator: Multistart, share: 1.5, fast_factor: 1.0, delay: 0.0 },
    Entry { operator: CoordinateSearch, share: 0.3, fast_factor: 0.3, delay: 10.0 },
    Entry { operator: CmaEs, share: 1.6, fast_factor: 0.3, delay: 30.0 },
    Entry { operator: BasinHopping, share: 2.8, fast_factor: 3.0, delay: 40.0 },
    Entry { operator: DenseScan, share: 3.0, fast_factor: 1.0, delay: 40.0 },
    // Averaging gets most of the calls, since no other can detect small improvements in noise.
    // Its delay is the lowest, so that even a short run has an estimate of the mean.
    Entry { operator: Averaging, share: 40.0, fast_factor: 1.0, delay: -11.0 },
    Entry { operator: BayesianSearch, share: 8.0, fast_factor: 0.1, delay: -1.0 },
];

/// While the problem [looks unimodal](super::knowledge::Knowledge::looks_unimodal), these operators
/// have no turns. Multistart and the valley search look for a second minimum in far fewer calls.
const IDLE_WHILE_UNIMODAL: &[Kind] = &[CoordinateSearch, CmaEs, BasinHopping];

/// The operators are among these checks, since the stopping rule may be met before they have had
/// the turns that they need.
const FINAL_CHECKS: &[Kind] = &[
    RandomSearch,
    Continuation,
    Inspection,
    SlopeCheck,
    ValleySearch,
    Multistart,
    CoordinateSearch,
    CmaEs,
    DenseScan,
    Averaging,
    Screening,
    NeighbourSearch,
    Reflection,
    AliasSearch,
    DifferentialEvolution,
];

/// A fit that [ends early](super::fit_quality) has only these final checks.
const CHECKS_OF_EARLY_END: &[Kind] = &[Continuation, DenseScan, Reflection];

/// These checks show that the best point is a local minimum.
pub const CHECKS_OF_ONE_SEARCH: &[Kind] = &[Continuation, RoundingCheck, SlopeCheck];

/// The first step of the last search, which starts at a minimum.
const POLISH_RADIUS: f64 = 1e-6;
/// A fit that may end early gives all turns to multistart, until this many searches have ended in
/// other minima.
const MOST_MISSES_FOR_EARLY_END: f64 = 4.0;

/// What a free lane does next.
pub enum Choice {
    Turn(Kind),
    /// The turn only fills the batches while the run waits for another one.
    Filler(Kind),
}

impl Adaptive {
    /// Chooses the next turn. `None` ends the run.
    pub(super) fn choose(&mut self, context: &Context) -> Option<Choice> {
        let knowledge = &self.knowledge;
        // A function that has shown only one value gives no search a direction, so the run ends.
        if knowledge.settings.patience.is_some()
            && !knowledge.domain.has_distinct_scores
            && knowledge.domain.flat_points >= knowledge.max_flat_calls
        {
            return None;
        }
        if knowledge.settings.patience == Some(0) {
            if self.awaited_turns().next().is_some() {
                return Some(Choice::Filler(RandomSearch));
            }
            if knowledge.improvements > 0 {
                self.adopt_runs_best_if_lower(context);
                return self.next_check(CHECKS_OF_ONE_SEARCH).map(Choice::Turn);
            }
        }
        let mut unscheduled = START.iter().chain(FOLLOW_UPS).chain(SELF_PACED);
        if let Some(&kind) = unscheduled.find(|&&kind| self.is_due(kind)) {
            return Some(Choice::Turn(kind));
        }
        // A patience of 0 is met at once, but the run still needs its one search.
        if (self.begun == 0 || !knowledge.is_stopping_rule_met())
            && let Some(operator) = self.next_operator()
        {
            return Some(Choice::Turn(operator));
        }
        let checks = if knowledge.is_early_end_due() { CHECKS_OF_EARLY_END } else { FINAL_CHECKS };
        if let Some(kind) = self.next_check(checks) {
            return Some(Choice::Turn(kind));
        }
        if self.adopt_runs_best_if_lower(context) {
            // A filler search that has found a better point is worth waiting for.
            self.turns.iter_mut().flatten().for_each(|turn| turn.is_filler = false);
            return self.next_operator().map(Choice::Turn);
        }
        let is_waiting = self.awaited_turns().next().is_some();
        if is_waiting { self.next_operator().map(Choice::Filler) } else { None }
    }

    /// Whether the run uses a part, and has not set it aside for now.
    fn is_active(&self, kind: Kind) -> bool {
        self.is_used[kind as usize]
            && !(self.knowledge.looks_unimodal() && IDLE_WHILE_UNIMODAL.contains(&kind))
    }

    fn is_due(&self, kind: Kind) -> bool {
        self.is_active(kind) && self.parts.is_due(kind, &self.knowledge)
    }

    /// Returns the kinds of the turns under way, other than fillers.
    fn awaited_turns(&self) -> impl Iterator<Item = Kind> {
        self.turns.iter().flatten().filter(|turn| !turn.is_filler).map(|turn| turn.kind)
    }

    fn next_operator(&self) -> Option<Kind> {
        let knowledge = &self.knowledge;
        // Only searches from elsewhere count towards an early end, so no other operator is worth
        // its calls.
        let awaits_early_end = knowledge.settings.patience.is_some()
            && knowledge.fit.may_end_early(&knowledge.stopping)
            && knowledge.stopping.misses < MOST_MISSES_FOR_EARLY_END;
        if awaits_early_end && self.is_due(Multistart) {
            return Some(Multistart);
        }
        self.scheduler.next(|kind| self.is_due(kind))
    }

    /// Returns the first of some checks that is due and not under way.
    fn next_check(&self, checks: &[Kind]) -> Option<Kind> {
        checks.iter().copied().find(|&kind| {
            self.is_active(kind)
                && self.parts.is_due_before_end(kind, &self.knowledge)
                && self.awaited_turns().all(|awaited| awaited != kind)
        })
    }

    /// Takes the run's best point if it beats the ends of all searches, and says whether it did.
    fn adopt_runs_best_if_lower(&mut self, context: &Context) -> bool {
        let is_better = self.knowledge.incumbent.compare(context.best.score) == Comparison::Better;
        is_better
            && !context.setup.problem.is_noisy
            && self.knowledge.note(context.best) == Comparison::Better
    }

    /// Ends the run, with a last local search from the best point if the settings ask for one.
    pub(super) fn polish(&mut self, request: &mut Request, context: &Context) -> Ask {
        self.is_polished = true;
        let knowledge = &self.knowledge;
        let is_wanted = context.setup.polishes && context.has_local_search();
        if !is_wanted || !knowledge.domain.contains(context.best.score) {
            return Ask::Done;
        }
        request.space.clone_from(&knowledge.working_space);
        let problem = knowledge.local_problem(context.best, POLISH_RADIUS, &request.space);
        // The polish need not go below the tolerance: the search that found the point has done
        // that.
        Ask::LocalSearch(LocalProblem {
            incumbent: context.best.score.value,
            is_polish: true,
            known_minimum: None,
            ..problem
        })
    }
}
