"""Tune an external program that at times crashes, hangs or prints nothing.

The "simulator" is a shell script, so this needs a Unix-like system.
"""

import subprocess

import kmga

SIMULATOR = """
case $(printf '%s' "$1 $2" | cksum | cut -d ' ' -f 1) in
    *0[0-3]) echo "the mesh has a hole" >&2; exit 3 ;;
    *10) sleep 600 ;;
    *2[0-2]) exit 0 ;;
esac
awk -v x="$1" -v y="$2" 'BEGIN {
    printf "%.17g", (x - 1.5)^2 + (y + 0.5)^2 + 2 - cos(5 * (x - 1.5)) - cos(5 * (y + 0.5))
}'
"""


def simulate(x):
    command = ["sh", "-c", SIMULATOR, "simulator", *map(repr, x.tolist())]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return float(printed) if printed else None


if __name__ == "__main__":
    result = kmga.minimize(
        simulate,
        [(-5, 5)] * 2,
        workers=4,
        batch_size=4,
        timeout=1,
        catch=(subprocess.CalledProcessError, TimeoutError),
        maxfev=300,
        rng=0,
    )
    print(f"f = {result.fun:.2g} at {result.x.round(4)}; the minimum is 0 at [1.5, -0.5]")
    print(f"{len(result.failures)} of {result.nfev} calls failed, the first at", end=" ")
    print(result.failures[0].x.round(3), "with", result.failures[0].error.splitlines()[-1])
