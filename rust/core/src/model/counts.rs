//! Poisson counts y with the means μ, and their deviance residuals (McCullagh and Nelder 1989)
//!
//! ```text
//!     w = sign(μ − y) √(2 (μ − y + y ln(y/μ))).
//! ```
//!
//! Half the sum of the squares of w is the negative log-likelihood, up to a constant.

/// Below this relative difference between a mean and its count, a power series with this many terms
/// gives the deviance to the last digit.
const SERIES_LIMIT: f64 = 0.1;
const SERIES_TERMS: u32 = 16;
/// So many bisections of its logarithm find any mean to the last digit.
const BISECTIONS: usize = 64;
/// Where a mean and its count are both zero, dw/dμ is infinite. It is taken at this mean instead.
const LEAST_MEAN: f64 = 1e-12;
/// Below this residual the formula for dw/dμ is 0/0, and its limit serves.
const VANISHING_RESIDUAL: f64 = 1e-6;

/// Returns w, which is NaN for a negative mean.
pub fn deviance_residual(mean: f64, count: f64) -> f64 {
    if count == 0.0 {
        return (2.0 * mean).sqrt();
    }
    // With u = (μ − y)/y, the ratio is 2y (u − ln(1 + u)), whose terms cancel at small u.
    let u = (mean - count) / count;
    if u.abs() < SERIES_LIMIT {
        let series = (2..SERIES_TERMS + 2).rev().fold(0.0, |sum, k| 2.0 / f64::from(k) - u * sum);
        return u * (count * series).sqrt();
    }
    (2.0 * count * (u - (mean / count).ln())).sqrt().copysign(u)
}

/// Inverts [`deviance_residual`], which rises with the mean.
pub fn mean_of_residual(residual: f64, count: f64) -> f64 {
    if count == 0.0 {
        return residual * residual / 2.0;
    }
    let (mut low, mut high) = (f64::MIN_POSITIVE, (count.sqrt() + residual.abs()).powi(2));
    for _ in 0..BISECTIONS {
        let middle = low.sqrt() * high.sqrt();
        if deviance_residual(middle, count) < residual {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}

/// Turns the Jacobian of the means, row by row, into that of these residuals, by
/// dw/dμ = (1 − y/μ)/w.
pub fn to_residual_jacobian(jacobian: &mut [f64], residuals: &[f64], counts: &[f64]) {
    let Some(variables) = jacobian.len().checked_div(counts.len()).filter(|&n| n > 0) else {
        return;
    };
    for ((row, &residual), &count) in
        jacobian.chunks_exact_mut(variables).zip(residuals).zip(counts)
    {
        let mean = mean_of_residual(residual, count);
        let slope = if count == 0.0 {
            (2.0 * mean.max(LEAST_MEAN)).sqrt().recip()
        } else if residual.abs() < VANISHING_RESIDUAL {
            count.sqrt().recip()
        } else {
            (1.0 - count / mean) / residual
        };
        row.iter_mut().for_each(|entry| *entry *= slope);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_deviance_residual_keeps_its_digits_near_the_count() {
        for (mean, count) in [(3.0, 1.0), (0.2, 5.0), (10.9, 10.0), (9.2, 10.0_f64)] {
            let deviance = 2.0 * (mean - count + count * (count / mean).ln());
            let residual = deviance_residual(mean, count);
            assert!((residual * residual / deviance - 1.0).abs() < 1e-12, "{mean}, {count}");
            assert_eq!(residual > 0.0, mean > count);
        }
        assert!((deviance_residual(1e12 + 1.0, 1e12) * 1e6 - 1.0).abs() < 1e-12);
        assert!(deviance_residual(-1e-9, 0.0).is_nan() && deviance_residual(-1.0, 2.0).is_nan());
    }

    #[test]
    fn a_residual_gives_back_its_mean_and_its_slope() {
        for (mean, count) in [(3.0, 1.0), (1e-9, 5.0), (7.0, 7.0), (0.3, 0.0), (1.001e9, 1e9)] {
            let residual = deviance_residual(mean, count);
            assert!((mean_of_residual(residual, count) / mean - 1.0).abs() < 1e-12, "{mean}");
            let [above, below] =
                [1.0 + 1e-6, 1.0 - 1e-6].map(|k| deviance_residual(k * mean, count));
            let mut slope = [1.0];
            to_residual_jacobian(&mut slope, &[residual], &[count]);
            assert!((slope[0] * 2e-6 * mean / (above - below) - 1.0).abs() < 1e-6, "{mean}");
        }
    }
}
