//! Tournament selection, blend crossover and mutation.
//!
//! Two tournament winners z and w give the children a·z + (1 − a)·w and a·w + (1 − a)·z, with a
//! drawn from [−0.5, 1.5] for each gene. A gene that leaves the box takes its own parent's value.

use crate::math::matrix::Matrix;
use crate::math::random::Random;
use crate::math::threads::Threads;
use crate::model::axis::confine;
use crate::model::score::Ranking;
use crate::model::settings::{ClassicSettings, Mutation};

/// Children are bred in blocks of about this many genes. Each block has its own generator, so any
/// thread may breed it.
const GENES_PER_BLOCK: usize = 1024;
/// A relative mutation changes a gene by up to this share of its distance from the user's zero.
const MAX_RELATIVE_MUTATION: f64 = 0.05;
/// Unless the settings give a tournament size, a population above this size has large tournaments.
const LARGE_POPULATION: usize = 100;
/// The default number of entrants in a large population, as in the authors' program.
const LARGE_TOURNAMENT: usize = 10;
/// The default number of entrants in a smaller population, as in the authors' program.
const SMALL_TOURNAMENT: usize = 4;

pub struct Breeder<'a> {
    pub settings: &'a ClassicSettings,
    pub parents: &'a Matrix,
    pub ranking: &'a Ranking,
    /// The user's zero, in genes.
    pub origin: &'a [f64],
}

impl Breeder<'_> {
    pub fn breed(
        &self,
        count: usize,
        children: &mut Matrix,
        random: &mut Random,
        threads: Threads,
    ) {
        let n = children.width();
        children.resize(count.next_multiple_of(2));
        let seed = random.seed();
        let blocks =
            children.flat_mut().chunks_mut(GENES_PER_BLOCK.next_multiple_of(2 * n)).enumerate();
        threads.for_numbers(count * n).for_each(blocks, |(index, block)| {
            let mut random = Random::new(seed.wrapping_add(index as u64));
            for pair in block.chunks_exact_mut(2 * n) {
                self.cross(pair, &mut random);
            }
            random.each_with(self.settings.mutation_rate, block.len(), |random, at| {
                block[at] = self.mutated(block[at], self.origin[at % n], random);
            });
        });
        children.resize(count);
    }

    /// The winner of a tournament is the lowest of its ranks.
    fn winner(&self, random: &mut Random) -> &[f64] {
        let size = self.parents.len();
        let entrants = self.settings.tournament_size.unwrap_or(if size > LARGE_POPULATION {
            LARGE_TOURNAMENT
        } else {
            SMALL_TOURNAMENT
        });
        let rank = (0..entrants).fold(size - 1, |rank, _| rank.min(random.below(size)));
        self.parents.row(self.ranking.at(rank))
    }

    /// Fills `pair` with the two children of two tournament winners.
    fn cross(&self, pair: &mut [f64], random: &mut Random) {
        let (z, w) = (self.winner(random), self.winner(random));
        let (first, second) = pair.split_at_mut(z.len());
        // Drawing the weights first leaves a loop that vectorises.
        first.fill_with(|| random.unit());
        let inside_or = |gene: f64, own: f64| if (0.0..=1.0).contains(&gene) { gene } else { own };
        for (((first, second), &z), &w) in first.iter_mut().zip(second).zip(z).zip(w) {
            let step = (2.0 * *first - 0.5) * (z - w);
            (*first, *second) = (inside_or(w + step, z), inside_or(z - step, w));
        }
    }

    fn mutated(&self, gene: f64, origin: f64, random: &mut Random) -> f64 {
        match self.settings.mutation {
            Mutation::Relative => confine(
                gene + (gene - origin)
                    * random.between(-MAX_RELATIVE_MUTATION, MAX_RELATIVE_MUTATION),
                0.0,
                1.0,
            ),
            Mutation::Uniform => random.unit(),
        }
    }
}
