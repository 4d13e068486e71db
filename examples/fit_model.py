"""Fit the nonlinear model of a NIST StRD file to its data, without a starting guess.

python examples/fit_model.py examples/decay.dat
"""

import argparse
import sys

import numpy as np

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


def model(_, *parameters):
    with np.errstate(all="ignore"):
        return dataset.response - dataset.residuals(parameters)


popt, pcov, info, _, _ = kmga.curve_fit(
    model,
    None,
    dataset.response,
    bounds=np.transpose(dataset.bounds),
    full_output=True,
    rng=options.seed,
)
rss = dataset(popt)

print(f"{'':<5}{'fitted':>18}{'certified':>18}{'deviation':>14}{'certified':>14}")
columns = (dataset.parameters, popt, dataset.certified, np.diag(pcov) ** 0.5, dataset.deviations)
for row in zip(*columns, strict=True):
    print("{:<5}{:>18.10e}{:>18.10e}{:>14.5e}{:>14.5e}".format(*row))
print(f"{'RSS':<5}{rss:>18.10e}{dataset.certified_rss:>18.10e}")
print(f"{info['nfev']} calls", *info["notes"], sep="\n")
if rss > dataset.target:
    sys.exit("the certified fit was not reached")
