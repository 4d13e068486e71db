//! Test functions by name, with their boxes and minimisers.

use super::formula::{Formula, HARTMAN_3, HARTMAN_6};
use super::gkls::Gkls;
use super::{Problem, clusters};
use kmga_core::error::{InvalidInput, MAX_VARIABLES};
use kmga_core::require;
use std::f64::consts::PI;

/// The rows of the publication's main table.
pub const PUBLISHED: [&str; 36] = [
    "bf1",
    "bf2",
    "branin",
    "cm4",
    "camel",
    "easom",
    "exp4",
    "exp8",
    "exp16",
    "exp32",
    "gkls250",
    "gkls350",
    "goldstein",
    "griewank2",
    "griewank10",
    "hansen",
    "hartman3",
    "hartman6",
    "potential3",
    "potential5",
    "rastrigin",
    "rosenbrock4",
    "rosenbrock8",
    "rosenbrock16",
    "shekel5",
    "shekel7",
    "shekel10",
    "test2n4",
    "test2n5",
    "test2n6",
    "test2n7",
    "sinu4",
    "sinu8",
    "sinu16",
    "test30n3",
    "test30n4",
];

/// A family of problems of any size. A problem is named by its family and size, as in `exp16`.
struct Family {
    name: &'static str,
    min_size: usize,
    /// The size counts variables, except for Lennard-Jones clusters, where it counts atoms.
    variables_per_unit: usize,
}

const FAMILIES: [Family; 9] = [
    Family { name: "cm", min_size: 1, variables_per_unit: 1 },
    Family { name: "elp", min_size: 1, variables_per_unit: 1 },
    Family { name: "exp", min_size: 1, variables_per_unit: 1 },
    Family { name: "griewank", min_size: 1, variables_per_unit: 1 },
    Family { name: "potential", min_size: 2, variables_per_unit: 3 },
    Family { name: "rosenbrock", min_size: 2, variables_per_unit: 1 },
    Family { name: "sinu", min_size: 1, variables_per_unit: 1 },
    Family { name: "test2n", min_size: 1, variables_per_unit: 1 },
    Family { name: "test30n", min_size: 3, variables_per_unit: 1 },
];

/// Looks up a problem. A problem of fixed size takes precedence, so `griewank2` differs from the
/// other members of its family.
pub fn by_name(name: &str) -> Result<Problem, InvalidInput> {
    if let Some(problem) = fixed_size_problem(name) {
        return Ok(problem);
    }
    for Family { name: family, min_size, variables_per_unit } in FAMILIES {
        let digits = name.strip_prefix(family).filter(|rest| !rest.starts_with('+'));
        if let Some(size) = digits.and_then(|digits| digits.parse::<usize>().ok()) {
            let max_size = MAX_VARIABLES / variables_per_unit;
            require!(
                (min_size..=max_size).contains(&size),
                "{family} takes sizes {min_size} to {max_size}, got {size}"
            );
            return Ok(family_member(family, size));
        }
    }
    let families = FAMILIES.map(|family| format!("{}<size>", family.name)).join(", ");
    let names = PUBLISHED.join(", ");
    Err(InvalidInput(format!("unknown problem '{name}'; choose from {names}, or {families}")))
}

fn fixed_size_problem(name: &str) -> Option<Problem> {
    let square = |formula, half_width: f64, x_min: [f64; 2]| {
        Problem::cube(formula, -half_width, half_width, &x_min)
    };
    let shekel = |wells, x_min: [f64; 4]| Problem::cube(Formula::Shekel { wells }, 0., 10., &x_min);
    Some(match name {
        "bf1" => square(Formula::Bf1, 100.0, [0.0; 2]),
        "bf2" => square(Formula::Bf2, 50.0, [0.0; 2]),
        "branin" => Problem {
            low: vec![-5.0, 0.0],
            high: vec![10.0, 15.0],
            ..square(Formula::Branin, 0.0, [PI, 2.275])
        },
        "camel" => square(Formula::Camel, 5.0, [0.089_842_013_1, -0.712_656_403]),
        "easom" => square(Formula::Easom, 100.0, [PI; 2]),
        "gkls250" => Problem::gkls(Gkls::from_table(include_str!("gkls250.txt"))),
        "gkls350" => Problem::gkls(Gkls::from_table(include_str!("gkls350.txt"))),
        "goldstein" => square(Formula::Goldstein, 2.0, [0.0, -1.0]),
        "griewank2" => square(griewank(2, 200.0), 100.0, [0.0; 2]),
        "hansen" => square(Formula::Hansen, 10.0, [-1.306_707_703_6, -1.425_128_428_3]),
        "hartman3" => {
            let x_min = [0.114_614_338_6, 0.555_648_85, 0.852_546_953_5];
            Problem::cube(Formula::Hartman(&HARTMAN_3), 0.0, 1.0, &x_min)
        }
        "hartman6" => {
            let x_min =
                [0.201689511, 0.150010692, 0.476873974, 0.275332431, 0.311651617, 0.657300534];
            Problem::cube(Formula::Hartman(&HARTMAN_6), 0.0, 1.0, &x_min)
        }
        "rastrigin" => square(Formula::Rastrigin, 1.0, [0.0; 2]),
        "shekel5" => shekel(5, [4.000_037_153, 4.000_133_277, 4.000_037_153, 4.000_133_277]),
        "shekel7" => shekel(7, [4.000_572_916, 4.000_689_366, 3.999_489_709, 3.999_606_159]),
        "shekel10" => shekel(10, [4.000_746_532, 4.000_592_934, 3.999_663_398, 3.999_509_801]),
        _ => return None,
    })
}

fn family_member(family: &str, n: usize) -> Problem {
    let cube = |formula, low, high, x_min| Problem::cube(formula, low, high, &vec![x_min; n]);
    match family {
        "cm" => cube(Formula::CosineMixture, -1.0, 1.0, 0.0),
        "elp" => {
            let weights = (0..n).map(|i| 1e6f64.powf(i as f64 / (n - 1).max(1) as f64)).collect();
            cube(Formula::Ellipsoid { weights }, 0.0, 10.0, 0.0)
        }
        "exp" => cube(Formula::Exponential, -1.0, 1.0, 0.0),
        "griewank" => cube(griewank(n, 4000.0), -600.0, 600.0, 0.0),
        "potential" => Problem {
            x_min: clusters::best_known(n),
            ..Problem::cube(Formula::LennardJones, -2.0, 2.0, &vec![0.0; 3 * n])
        },
        "rosenbrock" => cube(Formula::Rosenbrock, -30.0, 30.0, 1.0),
        "sinu" => cube(Formula::Sinusoidal, 0.0, PI, 2.0 * PI / 3.0),
        "test2n" => cube(Formula::Test2n, -5.0, 5.0, -2.903_534_027_771_177),
        _ => cube(Formula::Test30n, -10.0, 10.0, 1.0),
    }
}

fn griewank(n: usize, divisor: f64) -> Formula {
    Formula::Griewank { divisor, frequencies: (1..=n).map(|i| 1.0 / (i as f64).sqrt()).collect() }
}
