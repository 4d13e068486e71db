//! The list of all parts, and the dispatch from a part's [`Kind`] to its type. A checkpoint holds
//! the parts as plain data, so they are not trait objects.

use super::finding::Finding;
use super::knowledge::Knowledge;
use super::operators::*;
use super::part::{FinishedTurn, History, Part, Search, SearchEnd, Spec};
use super::seeds::SamplingArea;
use super::steps::*;
use crate::math::random::Random;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

macro_rules! parts {
    ($($module:ident :: $kind:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
        pub enum Kind {
            $($kind,)*
        }

        impl Kind {
            pub const ALL: &[Self] = &[$(Self::$kind,)*];

            pub fn spec(self) -> Spec {
                match self {
                    $(Self::$kind => $module::$kind::SPEC,)*
                }
            }
        }

        /// The search of any part.
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub enum AnySearch {
            $($kind(Box<<$module::$kind as Part>::Search>),)*
        }

        impl AnySearch {
            pub fn get(&mut self) -> &mut dyn Search {
                match self {
                    $(Self::$kind(search) => &mut **search,)*
                }
            }
        }

        /// What the parts keep between their turns. [`Part`] describes the methods.
        #[derive(Clone, Debug, Default, Serialize, Deserialize)]
        pub struct Parts {
            $($module: $module::$kind,)*
            histories: [History; Kind::ALL.len()],
        }

        impl Parts {
            pub fn history(&mut self, kind: Kind) -> &mut History {
                &mut self.histories[kind as usize]
            }

            pub fn is_due(&self, kind: Kind, knowledge: &Knowledge) -> bool {
                let history = &self.histories[kind as usize];
                match kind {
                    $(Kind::$kind => self.$module.is_due(history, knowledge),)*
                }
            }

            pub fn is_due_before_end(&self, kind: Kind, knowledge: &Knowledge) -> bool {
                let history = &self.histories[kind as usize];
                match kind {
                    $(Kind::$kind => self.$module.is_due_before_end(history, knowledge),)*
                }
            }

            pub fn area(
                &self,
                kind: Kind,
                knowledge: &Knowledge,
                random: &mut Random,
            ) -> Option<SamplingArea> {
                match kind {
                    $(Kind::$kind => self.$module.area(knowledge, random),)*
                }
            }

            pub fn start(
                &mut self,
                kind: Kind,
                knowledge: &Knowledge,
                request: &mut Request,
                context: &Context,
            ) -> AnySearch {
                self.history(kind).note_start(knowledge);
                match kind {
                    $(Kind::$kind => {
                        AnySearch::$kind(Box::new(self.$module.start(knowledge, request, context)))
                    })*
                }
            }

            pub fn learn(
                &mut self,
                search: AnySearch,
                end: &SearchEnd,
                knowledge: &Knowledge,
            ) -> Option<Finding> {
                match search {
                    $(AnySearch::$kind(search) => self.$module.learn(*search, end, knowledge),)*
                }
            }

            pub fn observe(&mut self, turn: &FinishedTurn, knowledge: &Knowledge) {
                self.history(turn.kind).note_end(turn.calls);
                $(self.$module.observe(turn, knowledge);)*
            }
        }
    };
}

parts! {
    multistart::Multistart,
    coordinate_search::CoordinateSearch,
    cma_es::CmaEs,
    basin_hopping::BasinHopping,
    valley_search::ValleySearch,
    dense_scan::DenseScan,
    averaging::Averaging,
    bayesian_search::BayesianSearch,
    steady_state::SteadyState,
    differential_evolution::DifferentialEvolution,
    random_search::RandomSearch,
    first_guess::FirstGuess,
    trust_region::TrustRegion,
    inspection::Inspection,
    rounding_check::RoundingCheck,
    magnitude_search::MagnitudeSearch,
    continuation::Continuation,
    slope_check::SlopeCheck,
    screening::Screening,
    neighbour_search::NeighbourSearch,
    reflection::Reflection,
    alias_search::AliasSearch,
}
