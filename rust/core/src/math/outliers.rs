//! The outliers of a front, which would stretch its range and dwarf all its other members.
//!
//! An outlier is a member that is far worse than nearly all the others in one objective. It may
//! have a penalty for a value, or beat the others by next to nothing elsewhere, which Ikeda, Kita
//! and Kobayashi (2001) call dominance-resistant.

use super::statistics::ranked;

/// The *bulk* of a front in an objective is this share of its members, counted from the best.
const BULK_SHARE: f64 = 0.95;
/// An outlier lies more than this many times as far from the best value as any member of the bulk.
const OUTLIER_FACTOR: f64 = 100.0;
/// The bulk must span this share of another objective's range. Otherwise it is only a cluster, such
/// as a local search leaves, and the members outside it are the rest of the front.
const LEAST_BULK_SPAN: f64 = 0.1;

fn extent(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
        (low.min(value), high.max(value))
    })
}

/// Returns the *ceiling* of an objective: its greatest value without the outliers, or infinity if
/// there are none.
pub fn ceiling(points: &[&[f64]], objective: usize) -> f64 {
    let mut values: Vec<f64> = points.iter().map(|point| point[objective]).collect();
    let (low, high) = extent(values.iter().copied());
    let rank = (BULK_SHARE * values.len().saturating_sub(1) as f64) as usize;
    let Some(bulk_high) = ranked(&mut values, rank) else { return f64::INFINITY };
    let limit = low + OUTLIER_FACTOR * (bulk_high - low);
    let is_spanned = |other: usize| {
        let bulk = points.iter().filter(|point| point[objective] <= bulk_high);
        let (least, most) = extent(bulk.map(|point| point[other]));
        let (lowest, highest) = extent(points.iter().map(|point| point[other]));
        most - least > LEAST_BULK_SPAN * (highest - lowest)
    };
    if low < limit && limit < high && (0..points[0].len()).any(is_spanned) {
        extent(values.into_iter().filter(|&value| value <= limit)).1
    } else {
        f64::INFINITY
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ceilings(points: &[[f64; 2]]) -> [f64; 2] {
        let rows: Vec<&[f64]> = points.iter().map(|point| &point[..]).collect();
        [ceiling(&rows, 0), ceiling(&rows, 1)]
    }

    #[test]
    fn a_penalty_is_an_outlier_but_the_far_end_from_a_cluster_is_none() {
        let line =
            |width: f64| (0..=50).map(move |i| [width * f64::from(i), -width * f64::from(i)]);
        let penalised: Vec<_> = line(1.0).chain([[-20.0, 1e20]]).collect();
        assert_eq!(ceilings(&penalised), [f64::INFINITY, 0.0]);
        let clustered: Vec<_> = line(1e-9).chain([[-20.0, 20.0]]).collect();
        assert_eq!(ceilings(&clustered), [f64::INFINITY; 2]);
    }
}
