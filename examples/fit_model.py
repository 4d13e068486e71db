"""Fit the nonlinear model of a NIST StRD file to its data, without a starting guess.

python examples/fit_model.py examples/decay.dat
"""

import argparse
import sys

import kmga
from kmga.bench import read_nist

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("file", help="a nonlinear regression file in the NIST StRD format")
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()
try:
    dataset = read_nist(options.file)
except (OSError, ValueError) as error:
    sys.exit(f"error: {error}")

# A dataset is a function from the parameters to the residual sum of squares.
result = kmga.minimize(dataset, dataset.bounds, rng=options.seed)

print(f"{'':<5}{'fitted':>18}{'certified':>18}")
for name, fitted, certified in zip(dataset.parameters, result.x, dataset.certified, strict=True):
    print(f"{name:<5}{fitted:>18.10e}{certified:>18.10e}")
print(f"{'RSS':<5}{result.fun:>18.10e}{dataset.certified_rss:>18.10e}")
print(f"{result.nfev} calls")
if result.fun > dataset.target:
    sys.exit("the certified fit was not reached")
