//! Pieces a worker's figures for each group and step together from its reports.

use throng_model::StepGroupStats;

/// A report leaves out the cells that have not changed. `known` is in order of step and group.
pub(super) fn updated(
    mut known: Vec<StepGroupStats>,
    reported: Vec<StepGroupStats>,
) -> Vec<StepGroupStats> {
    let key = |cell: &StepGroupStats| (cell.step, cell.group);
    // Doubling would waste much in a large fleet.
    let is_new = |cell: &&StepGroupStats| known.binary_search_by_key(&key(cell), key).is_err();
    let added = reported.iter().filter(is_new).count();
    known.reserve_exact(added);
    for cell in reported {
        match known.binary_search_by_key(&key(&cell), key) {
            Ok(position) => known[position] = cell,
            Err(position) => known.insert(position, cell),
        }
    }
    known
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cells(sent: &[(usize, usize, u64)]) -> Vec<StepGroupStats> {
        let cell = |&(step, group, sent): &(usize, usize, u64)| {
            let mut cell = StepGroupStats::new(step, group, Default::default());
            cell.counters.sent = sent;
            cell
        };
        sent.iter().map(cell).collect()
    }

    #[test]
    fn a_cell_that_is_reported_replaces_its_own_and_no_other() {
        let known = cells(&[(0, 0, 1), (1, 0, 2), (1, 1, 3)]);
        let reported = cells(&[(0, 1, 4), (1, 1, 5), (2, 0, 6)]);
        assert_eq!(
            updated(known, reported),
            cells(&[(0, 0, 1), (0, 1, 4), (1, 0, 2), (1, 1, 5), (2, 0, 6)])
        );
    }
}
