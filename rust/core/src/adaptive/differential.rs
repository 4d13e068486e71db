//! Difference-vector crossover towards one of the best, with step and rate that follow what has
//! recently worked (as in SHADE, Tanabe and Fukunaga 2013). A child replaces its parent if it is
//! no worse, so several basins can live side by side.

use crate::matrix::Matrix;
use crate::population::Population;
use crate::random::Random;
use crate::score::Ranking;
use serde::{Deserialize, Serialize};

const MEMORY: usize = 4;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Recipe {
    step: f64,
    /// The chance that a gene comes from the mutant.
    rate: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Differential {
    memory: [Recipe; MEMORY],
    oldest: usize,
    /// The recipe of each child in the batch.
    tried: Vec<Recipe>,
}

impl Differential {
    pub fn new() -> Self {
        let memory = [0.2, 0.5, 0.9, 0.9].map(|rate| Recipe { step: 0.5, rate });
        Self { memory, oldest: 0, tried: Vec::new() }
    }

    pub fn propose(
        &mut self,
        parents: &Matrix,
        ranking: &Ranking,
        random: &mut Random,
        children: &mut Matrix,
    ) {
        let (size, n) = (parents.len(), parents.width());
        children.copy_from(parents);
        self.tried.clear();
        for child in children.rows_mut() {
            let around = self.memory[random.below(MEMORY)];
            let step = (around.step + 0.1 * random.normal() / random.normal()).abs().min(1.0);
            let rate = (around.rate + 0.1 * random.normal()).clamp(0.0, 1.0);
            let leader = parents.row(ranking.at(random.below((size / 5).max(2).min(size))));
            let first = random.below(size);
            let (a, b) =
                (parents.row(first), parents.row((first + 1 + random.below(size - 1)) % size));
            let certain = random.below(n);
            for (i, gene) in child.iter_mut().enumerate() {
                let mutant = *gene + step * (leader[i] - *gene + a[i] - b[i]);
                let inside = if mutant < 0.0 {
                    0.5 * *gene
                } else if mutant > 1.0 {
                    0.5 * (1.0 + *gene)
                } else {
                    mutant
                };
                *gene = if (random.unit() < rate) | (i == certain) { inside } else { *gene };
            }
            self.tried.push(Recipe { step, rate });
        }
    }

    pub fn absorb(&mut self, children: &Population, parents: &mut Population) {
        let (mut wins, mut steps, mut squares, mut rates) = (0.0, 0.0, 0.0, 0.0);
        for (index, (&score, recipe)) in children.scores.iter().zip(&self.tried).enumerate() {
            if score < parents.scores[index] {
                wins += 1.0;
                steps += recipe.step;
                squares += recipe.step * recipe.step;
                rates += recipe.rate;
            }
            if score <= parents.scores[index] {
                parents.set(index, children.genes.row(index), score);
            }
        }
        if steps > 0.0 {
            // The Lehmer mean leans to long steps, which offsets the easy wins of short ones.
            self.memory[self.oldest] = Recipe { step: squares / steps, rate: rates / wins };
            self.oldest = (self.oldest + 1) % MEMORY;
        }
    }
}
