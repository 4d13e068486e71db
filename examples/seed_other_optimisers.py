"""Start SciPy's differential evolution and pygmo's particle swarm from k-means centres."""

import numpy as np
import pygmo
import scipy.optimize

import kmga

problem = kmga.problems.get("hartman3").shifted(0)
centres = kmga.sample(problem.bounds, 40, rng=0)

evolved = scipy.optimize.differential_evolution(problem, problem.bounds, init=centres, seed=0)


class ForPygmo:
    def fitness(self, x):
        return [problem(x)]

    def get_bounds(self):
        return tuple(np.transpose(problem.bounds))


swarm = pygmo.population(ForPygmo())
for centre in centres:
    swarm.push_back(centre)
swarm = pygmo.algorithm(pygmo.pso(gen=100, seed=0)).evolve(swarm)

print(f"minimum                 {problem.f_min:.4f}")
print(f"differential evolution  {evolved.fun:.4f}")
print(f"particle swarm          {swarm.champion_f[0]:.4f}")
