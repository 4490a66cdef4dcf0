//! Means, their intervals, and whether two differ.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::Estimate;

impl Estimate {
    /// Nothing if there is no sample.
    pub(super) fn of(samples: &[f64]) -> Option<Self> {
        let (first, count) = (*samples.first()?, samples.len());
        // Counted from the first, so that equal samples have exactly their value and no spread.
        let mean = first + samples.iter().map(|sample| sample - first).sum::<f64>() / count as f64;
        let freedom = (count - 1) as f64;
        let squares: f64 = samples.iter().map(|sample| (sample - mean).powi(2)).sum();
        let std_dev = (count > 1).then(|| (squares / freedom).sqrt());
        let ci95 = std_dev.zip(students_t(freedom)).map(|(std_dev, t)| {
            let margin = t.inverse_cdf(0.975) * std_dev / (count as f64).sqrt();
            [mean - margin, mean + margin]
        });
        Some(Self { count, mean, std_dev, ci95 })
    }

    /// The two-sided p-value of Welch's t-test, which does not take the spreads to be equal.
    pub(super) fn p_value(&self, other: &Self) -> Option<f64> {
        let variance = |side: &Self| Some(side.std_dev?.powi(2) / side.count as f64);
        let (own, theirs) = (variance(self)?, variance(other)?);
        let (both, difference) = (own + theirs, (self.mean - other.mean).abs());
        if both == 0.0 {
            return Some(if difference == 0.0 { 1.0 } else { 0.0 });
        }
        let part =
            |variance: f64, side: &Self| (variance / both).powi(2) / (side.count as f64 - 1.0);
        let freedom = 1.0 / (part(own, self) + part(theirs, other));
        Some(2.0 * students_t(freedom)?.sf(difference / both.sqrt()))
    }
}

fn students_t(freedom: f64) -> Option<StudentsT> {
    StudentsT::new(0.0, 1.0, freedom).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const A: [f64; 5] = [12.1, 11.4, 13.0, 12.6, 11.9];
    const B: [f64; 3] = [13.9, 15.2, 14.1];
    const C: [f64; 2] = [10.0, 16.5];

    fn assert_close(found: f64, expected: f64) {
        assert!((found / expected - 1.0).abs() < 1e-8, "{found} is not {expected}");
    }

    /// From SciPy: `stats.t.interval(0.95, len(x) - 1, np.mean(x), stats.sem(x))`.
    #[test]
    fn intervals_match_scipy() {
        let many: Vec<f64> = (0..400).map(|n| f64::from(n * n % 97)).collect();
        for (samples, expected) in [
            (&A[..], [11.42956775, 12.97043225]),
            (&B, [12.661103602, 16.138896398]),
            (&C, [-28.045165393, 54.545165393]),
            (&many, [44.345072198, 50.334927802]),
        ] {
            let found = Estimate::of(samples).unwrap().ci95.unwrap();
            found.into_iter().zip(expected).for_each(|(found, end)| assert_close(found, end));
        }
    }

    /// From SciPy: `stats.ttest_ind(x, y, equal_var=False).pvalue`.
    #[test]
    fn p_values_match_scipy() {
        for (one, other, expected) in [
            (&A[..], &B[..], 0.011596072119),
            (&B, &A, 0.011596072119),
            (&A, &C, 0.80113910987),
            (&B, &[13.0, 13.0, 13.0], 0.074179900227),
        ] {
            let [one, other] = [one, other].map(|samples| Estimate::of(samples).unwrap());
            assert_close(one.p_value(&other).unwrap(), expected);
        }
    }

    #[test]
    fn one_sample_has_no_interval_and_equal_ones_no_spread() {
        let [one, same, longer] = [1, 3, 7].map(|count| Estimate::of(&vec![0.1; count]).unwrap());
        assert_eq!((one.std_dev, one.ci95, one.p_value(&same)), (None, None, None));
        assert_eq!((same.ci95, same.p_value(&longer)), (Some([0.1, 0.1]), Some(1.0)));
        assert_eq!(Estimate::of(&[]), None);
    }
}
