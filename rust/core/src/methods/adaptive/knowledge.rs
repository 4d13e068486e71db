//! What the operators share. They only read it.

use super::census::Census;
use super::domain::Domain;
use super::incumbent::{Incumbent, Standing};
use super::seeds::{Seeds, Site};
use super::stopping::StoppingRule;
use super::trusted_range::TrustedRange;
use super::{scaling, windows};
use crate::math::random::Random;
use crate::model::axis::Axis;
use crate::model::population::Population;
use crate::model::score::{Candidate, Estimate, Score};
use crate::model::settings::{AdaptiveSettings, Guess, SearchKind, Setup};
use crate::model::space::Space;
use crate::protocol::{Context, KnownMinimum, LocalProblem, Role};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Ends this close in the unit box are in one place.
const NEAR: f64 = 0.02;
/// A gain below this share of the depth, by a search that did not converge, may be luck.
const LUCK: f64 = 1e-3;
/// The share of the populations that are drawn away from the home site: if there is reason to
/// doubt it, and otherwise.
const EXPLORING: (f64, f64) = (0.4, 0.1);
/// The share that is drawn around the start: within bounds, and if any is open.
const AROUND_START: (f64, f64) = (0.3, 0.6);
/// The most decades that they cover around it: if it was given, if not, and while nothing shows.
const DECADES: (f64, f64, f64) = (3.0, 8.0, 30.0);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Knowledge {
    pub settings: AdaptiveSettings,
    pub guess: Option<Guess>,
    pub is_constrained: bool,
    pub search: SearchKind,
    pub incumbent: Incumbent,
    pub stopping: StoppingRule,
    pub seeds: Seeds,
    pub census: Census,
    /// The unit of *effort*, in calls: one per axis, or fewer with an analytic gradient.
    pub gradient_cost: usize,
    /// How long to sample a function that shows nothing.
    pub blind_calls: u64,
    /// The run's calls so far, and those that the user allows in all.
    pub calls: u64,
    pub budget: Option<u64>,
    /// The calls of the last turn.
    pub turn_calls: usize,
    /// The best end of an independent search that missed the record, in the user's coordinates.
    pub runner_up: Option<Candidate>,
    /// The latest population, which the result shows.
    pub population: (Population, Arc<Space>),
    pub domain: Domain,
    pub trusted: TrustedRange,
    /// The space in which searches work: see [`scaling`].
    pub home: Arc<Space>,
    /// The count of real gains, by which an operator can tell that the best point is new.
    pub gains: u64,
    /// Whether a search since the last gain ended in a way that only holds if values are as
    /// precise, and vary on the scale, that the incumbent assumes.
    pub in_doubt: bool,
    /// Whether the search that found the best point is resting.
    pub is_unfinished: bool,
    /// In noise: the best end of a search that no mean has judged yet, and a new answer for the run.
    pub challenger: Option<Candidate>,
    pub recommendation: Option<Estimate>,
    /// The axes along which the last scan saw no change, and the variables confirmed to have no effect.
    pub suspects: Vec<usize>,
    pub ignored: Vec<usize>,
    /// What each axis does at the best point, if its local search could tell.
    pub roles: Vec<Role>,
}

impl Knowledge {
    pub fn new(settings: &AdaptiveSettings, setup: &Setup, space: &Space) -> Self {
        let home = Arc::new(scaling::first(space));
        Self {
            settings: settings.clone(),
            guess: setup.guess.clone(),
            is_constrained: setup.problem.is_constrained,
            incumbent: Incumbent::new(setup, space),
            stopping: StoppingRule::new(setup, space),
            seeds: Seeds::new(Arc::clone(&home)),
            census: Census::default(),
            gradient_cost: setup.gradient_cost(space),
            blind_calls: setup.blind_calls(space.axes()),
            calls: 0,
            budget: None,
            turn_calls: 0,
            runner_up: None,
            population: (Population::empty(space.axes()), Arc::new(space.clone())),
            domain: Domain::default(),
            trusted: TrustedRange::default(),
            home,
            search: setup.search,
            gains: 0,
            in_doubt: false,
            is_unfinished: false,
            challenger: None,
            recommendation: None,
            suspects: Vec::new(),
            ignored: Vec::new(),
            roles: Vec::new(),
        }
    }

    pub fn is_convinced(&self) -> bool {
        self.settings.patience.is_some_and(|patience| self.stopping.is_met(patience as f64))
    }

    /// Whether the searches of a fit agree, which began on several scales.
    pub fn is_sure_of_fit(&self) -> bool {
        self.incumbent.is_fit && self.stopping.is_unanimous()
    }

    /// The home space, or the part of it that has values.
    pub fn home_site(&self) -> Site {
        Site { space: Arc::clone(&self.home), region: self.domain.region(&self.home) }
    }

    /// A fit begins with the logarithm of every parameter that has one sign, as people do by hand.
    pub fn first_site(&self, context: &Context) -> Site {
        // The search from the start may have run far out onto a plateau, and taken the home along.
        let back = |guess: &Guess| self.home.refitted(&guess.point, Axis::suits);
        let space = self.guess.as_ref().and_then(back).map_or(Arc::clone(&self.home), Arc::new);
        if !context.setup.searches_residuals() {
            return Site { region: self.domain.region(&space), space };
        }
        Site { space: Arc::new(scaling::one_signed_as_logs(&space)), region: None }
    }

    /// Mostly the home site, but also the rest of the box, and other scales.
    pub fn any_site(&self, random: &mut Random) -> Site {
        let share = if self.home.is_open() { AROUND_START.1 } else { AROUND_START.0 };
        if self.guess.is_some() && random.unit() < share {
            return self.site_around_start(random);
        }
        let is_in_question = scaling::is_in_question(&self.home)
            || self.domain.is_small
            || !self.domain.has_contrast
            || self.stopping.on_plateau;
        if random.unit() >= if is_in_question { EXPLORING.0 } else { EXPLORING.1 } {
            return self.home_site();
        }
        let keeps_scales = self.domain.is_small && random.below(2) == 0;
        let space = if keeps_scales {
            Arc::clone(&self.home)
        } else {
            Arc::new(scaling::other(&self.home, random))
        };
        Site { space, region: None }
    }

    /// One that shows what the home space cannot.
    pub fn other_site(&self, random: &mut Random) -> Site {
        if self.home.is_open() {
            return self.site_around_start(random);
        }
        Site { space: Arc::new(scaling::other(&self.home, random)), region: None }
    }

    fn site_around_start(&self, random: &mut Random) -> Site {
        let Some(guess) = &self.guess else { return self.home_site() };
        let space = windows::explored(&self.home, &guess.point, self.decades(), random);
        Site { space: Arc::new(space), region: None }
    }

    /// How far from the start's magnitudes it is worth looking.
    pub fn decades(&self) -> f64 {
        match &self.guess {
            _ if !self.domain.has_contrast || self.stopping.on_plateau => DECADES.2,
            Some(guess) if guess.is_given => DECADES.0,
            _ => DECADES.1,
        }
    }

    /// Keeps the windows of open axes around the best point.
    pub fn follow_best(&mut self) {
        let best = &self.incumbent.best;
        if best.score.is_usable()
            && let Some(home) = self.home.refitted(&best.coords, Axis::suits)
        {
            self.move_home(home);
        }
    }

    /// A local search in `space`, from a point in the user's coordinates.
    pub fn local_problem(&self, start: &Candidate, radius: f64, space: &Space) -> LocalProblem {
        let (incumbent, best) = (&self.incumbent, self.incumbent.best.score);
        let is_rescaled = |(axis, usual): (&Axis, &Axis)| {
            axis.floor() != usual.floor() && (axis.floor().is_some() || !axis.is_window())
        };
        let is_unsampled = self.seeds.population.is_empty() && start.score.is_usable();
        LocalProblem {
            // A start that is the best itself has yet to be taken to full precision.
            incumbent: if start.score <= best { f64::INFINITY } else { best.cost() },
            start: space.unit_candidate(start),
            exact: start.coords.clone(),
            radius,
            spread: if is_unsampled { start.score.value.abs() } else { incumbent.spread },
            tolerance: incumbent.tolerance(),
            noise: incumbent.noise,
            failure_value: self.domain.penalty,
            as_published: false,
            // A fit scales its columns, so that no slope vanishes with its axis.
            is_exploring: !incumbent.is_fit && space.iter().zip(self.home.iter()).any(is_rescaled),
            is_polish: false,
            keeps_to_basin: false,
            may_pause: false,
            known_minimum: self.stopping.is_confirmed().then(|| KnownMinimum {
                coords: space.to_unit(&incumbent.best.coords),
                radius: NEAR,
                height: incumbent.agreement(),
            }),
        }
    }

    pub fn show(&mut self, population: &Population, space: &Arc<Space>) {
        self.population.0.copy_from(population);
        self.population.1.clone_from(space);
    }

    pub fn note_sample(
        &mut self,
        site: Site,
        sample: &mut Population,
        guidance: &[Score],
        best: Score,
    ) {
        let at_home = site.space == self.home;
        self.show(sample, &site.space);
        self.domain.note_sample(sample, best, at_home && site.region.is_none());
        self.domain.mask(&mut sample.scores);
        if at_home {
            self.incumbent.note_sample(sample);
        }
        self.seeds.replace(site, sample, guidance, at_home);
    }

    /// Takes a point in the user's coordinates.
    pub fn note(&mut self, found: &Candidate) -> Standing {
        if self.trusted.excludes(found) {
            return Standing::Worse;
        }
        let standing = self.incumbent.offer(found);
        if standing == Standing::Better {
            self.after_gain();
        }
        standing
    }

    pub fn after_gain(&mut self) {
        self.stopping.after_gain();
        (self.gains, self.in_doubt) = (self.gains + 1, false);
    }

    /// Goes back to the trusted minimum, since what beat it far out along some variables was rounding.
    pub fn retreat(&mut self, cancelling: Vec<usize>) {
        let Some(minimum) = &self.trusted.minimum else { return };
        self.incumbent.go_back_to(minimum);
        (self.trusted.cancelling, self.runner_up) = (cancelling, None);
        self.after_gain();
        self.follow_best();
    }

    pub fn move_home(&mut self, home: Space) {
        self.home = Arc::new(home);
        self.incumbent.was_rescaled = true;
        self.seeds.leaders.clear();
    }

    pub fn note_fittest_seed(&mut self, context: &Context) {
        self.note(&context.exactly(self.seeds.site.space.user_candidate(&self.seeds.fittest())));
    }

    pub fn is_near_best(&self, end: &Candidate) -> bool {
        let best = &self.incumbent.best;
        (end.score.cost() - best.score.cost()).abs() < self.incumbent.agreement()
            && self.home.distance(&end.coords, &best.coords) < NEAR
    }

    /// Takes the end of a search that cost `effort`, and may have been an attempt to
    /// beat the best point on the scales in use. One that began near the best,
    /// or did not converge, cannot confirm it, and its `Same` is returned as `Worse`.
    pub fn note_search(
        &mut self,
        end: &Candidate,
        converged: bool,
        independent: bool,
        (is_attempt, effort): (bool, f64),
    ) -> Standing {
        // In noise, lucky values set small records for ever. They must not keep the run going.
        let slight =
            self.incumbent.record.cost() - end.score.cost() < LUCK * self.incumbent.depth();
        let (before, is_near) = (self.stopping.clone(), self.is_near_best(end));
        let (waited, standing) = (before.idle_effort, self.note(end));
        if is_near && standing == Standing::Better {
            // More digits of the same minimum leave the evidence for it standing.
            self.stopping = before;
            self.stopping.exact = 0.0;
        }
        // Agreement confirms nothing at a value that sampling reaches too, or at the end of an open side.
        let is_at_horizon = self.home.is_at_horizon(&self.incumbent.best);
        let can_confirm = independent && self.incumbent.depth() > 0.0 && !is_at_horizon;
        let counts = can_confirm && converged;
        self.in_doubt |= standing == Standing::Same || (standing == Standing::Better && slight);
        self.stopping.arrivals += f64::from(independent && (standing == Standing::Same || is_near));
        let stopping = &mut self.stopping;
        stopping.exact += f64::from(counts && standing != Standing::Worse);
        match standing {
            _ if is_near && can_confirm => stopping.confirmations += 1.0,
            Standing::Worse if independent => stopping.misses += 1.0,
            Standing::Better | Standing::Same if counts => stopping.confirmations += 1.0,
            _ => {}
        }
        stopping.idle_searches +=
            f64::from(is_attempt || (independent && is_near) || standing == Standing::Better);
        if standing != Standing::Better || is_near || (slight && !converged) {
            stopping.idle_effort = waited + effort;
        }
        match standing {
            Standing::Better => standing,
            _ if independent && is_near => Standing::Same,
            _ if counts => standing,
            _ => Standing::Worse,
        }
    }
}
