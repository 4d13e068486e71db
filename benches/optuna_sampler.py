"""The Optuna sampler's time per trial as a study grows, beside Optuna's own default sampler.

python benches/optuna_sampler.py
"""

import math
import time

import optuna

import kmga

SIZES, WINDOW = (200, 1000, 4000), 100


def rippled(trial):
    x = [trial.suggest_float(f"x{i}", -5, 5) for i in range(4)]
    return sum(value**2 - 3 * math.cos(3 * value) for value in x)


def seconds_per_trial(study):
    began = time.process_time()
    study.optimize(rippled, WINDOW)
    return (time.process_time() - began) / WINDOW


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=kmga.optuna.Sampler(seed=0))
    print("trials   kmga, ms   TPE, ms   ratio")
    for size in SIZES:
        study.optimize(rippled, size - len(study.get_trials(deepcopy=False)))
        # TPE goes on from the same trials, which saves running it through the whole study.
        peer = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
        peer.add_trials(study.trials)
        own, theirs = seconds_per_trial(study), seconds_per_trial(peer)
        print(f"{size:>6}{own * 1e3:>11.2f}{theirs * 1e3:>10.2f}{own / theirs:>8.2f}")
