//! Puts the causes of failures into words, with what the broker said and what to do.

use super::aggregator::Aggregator;
use crate::base::units::format_count;
use crate::control::failure_notes::{FailureNote, FailureNotes};
use crate::control::messages::{Failure, FailureKind};
use crate::metrics::scope::Scope;

/// How many causes a sentence names.
const SHOWN: usize = 3;

impl Aggregator<'_> {
    pub(crate) fn failure_notes(&self) -> FailureNotes {
        let mut notes = FailureNotes::new();
        for (cause, note) in self.reports(Scope::Run).flat_map(|report| &report.failure_notes) {
            notes.entry(cause.clone()).or_default().complete(note.clone());
        }
        notes
    }
}

/// The most frequent causes of one kind, if there were any.
pub(crate) fn describe(
    aggregator: &Aggregator<'_>,
    failures: &[Failure],
    kind: FailureKind,
) -> Option<String> {
    list(failures, &aggregator.failure_notes(), kind)
}

/// The same for clients that could not connect, with general advice where a cause has no note.
pub(crate) fn describe_with_advice(aggregator: &Aggregator<'_>) -> Option<String> {
    let (failures, notes) = (aggregator.failures(), aggregator.failure_notes());
    let causes = list(&failures, &notes, FailureKind::Connect)?;
    let mut shown = of_kind(&failures, FailureKind::Connect).take(SHOWN);
    Some(if shown.all(|failure| notes.contains_key(&failure.cause)) {
        causes
    } else {
        format!("{causes}; check the target's address, and that the broker is up and admits them")
    })
}

fn of_kind(failures: &[Failure], kind: FailureKind) -> impl Iterator<Item = &Failure> {
    failures.iter().filter(move |failure| failure.kind == kind)
}

fn list(failures: &[Failure], notes: &FailureNotes, kind: FailureKind) -> Option<String> {
    let (mut causes, mut remedies) = (Vec::new(), Vec::new());
    for failure @ Failure { cause, count, endpoint, .. } in of_kind(failures, kind).take(SHOWN) {
        let FailureNote { quote, remedy } = notes.get(cause).cloned().unwrap_or_default();
        // A cause can be in several sentences, and is quoted only where it was most frequent.
        let is_first = failures.iter().find(|other| other.cause == *cause) == Some(failure);
        let remedy = remedy.filter(|remedy| !remedies.contains(remedy));
        remedies.extend(remedy.clone());
        let note = FailureNote { quote: quote.filter(|_| is_first), remedy };
        causes.push(format!("{cause} ({} at {endpoint}){note}", format_count(*count)));
    }
    let more = of_kind(failures, kind).skip(SHOWN).count();
    causes.extend((more > 0).then(|| format!("and {more} more")));
    (!causes.is_empty()).then(|| causes.join("; "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_and_remedies_are_given_once() {
        let failures = [
            (FailureKind::Connect, "banned", "a", 5),
            (FailureKind::Reconnect, "banned", "a", 4),
            (FailureKind::Connect, "banned", "b", 3),
            (FailureKind::Connect, "reset", "b", 2),
            (FailureKind::Connect, "reset", "c", 1),
        ]
        .map(|(kind, cause, endpoint, count)| Failure {
            kind,
            cause: cause.into(),
            endpoint: endpoint.into(),
            count,
        });
        let note = FailureNote { quote: Some("go away".into()), remedy: Some("ask".into()) };
        let notes = FailureNotes::from([("banned".into(), note)]);
        assert_eq!(
            list(&failures, &notes, FailureKind::Connect).unwrap(),
            "banned (5 at a), with the words \"go away\"; ask; banned (3 at b); reset (2 at b); and 1 more"
        );
        assert_eq!(
            list(&failures, &notes, FailureKind::Reconnect).unwrap(),
            "banned (4 at a); ask"
        );
        assert_eq!(list(&failures, &notes, FailureKind::Drop), None);
    }
}
