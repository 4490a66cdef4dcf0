//! A report for a pipeline's list of tests, in JUnit's XML.

use maud::{Markup, PreEscaped, html};
use throng_model::Verdict;

use super::document::{ABSENT, Document, Outcome};
use super::escape::printable;

struct Case {
    name: String,
    status: Status,
    /// The first is the message.
    lines: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Status {
    Passed,
    Failure,
    /// Nothing is known of the broker, and a pipeline must not take that for a pass.
    Error,
    Skipped,
}

impl From<Verdict> for Status {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Passed => Self::Passed,
            Verdict::Failed => Self::Failure,
            Verdict::Inconclusive | Verdict::Error | Verdict::Aborted => Self::Error,
        }
    }
}

pub(super) fn render(documents: &[Document]) -> String {
    let suites: Vec<_> = documents.iter().map(|document| (document, cases(document))).collect();
    let all = || suites.iter().flat_map(|(_, cases)| cases);
    let xml = html! {
        (PreEscaped("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"))
        testsuites name="throng" tests=(all().count()) failures=(count(all(), Status::Failure))
            errors=(count(all(), Status::Error)) {
            "\n"
            @for (document, cases) in &suites { (suite(document, cases)) "\n" }
        }
    };
    printable(&xml.into_string())
}

fn cases(document: &Document) -> Vec<Case> {
    let judged = |name: &str, verdict: Verdict, reasons: &[String]| {
        let mut lines = reasons.to_vec();
        lines.iter_mut().take(1).for_each(|first| *first = format!("{verdict}: {first}"));
        Case { name: name.into(), status: verdict.into(), lines }
    };
    let thresholds = document.thresholds.iter().map(|threshold| {
        let measured = threshold.measured.as_ref().map(|value| format!("Measured {value}."));
        let measured = measured.unwrap_or_else(|| "The run measured no such figure.".into());
        let (status, line) = match threshold.outcome {
            Outcome::Met => (Status::Passed, measured),
            Outcome::Missed if document.verdict == Verdict::Failed => (Status::Failure, measured),
            Outcome::Missed => (Status::Error, measured),
            Outcome::NotJudged => (Status::Skipped, "The run was cut short.".into()),
        };
        Case { name: threshold.text.clone(), status, lines: vec![line] }
    });
    let parts = document.parts.iter().map(|part| judged(&part.name, part.verdict, &part.reasons));
    let verdict = judged("verdict", document.verdict, &document.reasons);
    std::iter::once(verdict).chain(thresholds).chain(parts).collect()
}

fn count<'a>(cases: impl IntoIterator<Item = &'a Case>, status: Status) -> usize {
    cases.into_iter().filter(|case| case.status == status).count()
}

fn suite(document: &Document, cases: &[Case]) -> Markup {
    let class = format!("{}.{}", document.kind, document.name);
    // The schema's timestamps have no fraction and no zone.
    let timestamp = document.started_at.as_deref().and_then(|time| time.get(..19));
    let time = document.seconds.map(|seconds| format!("{seconds:.3}"));
    html! {
        "  "
        testsuite name=(class) tests=(cases.len()) failures=(count(cases, Status::Failure))
            errors=(count(cases, Status::Error)) skipped=(count(cases, Status::Skipped))
            timestamp=[timestamp] time=[time] {
            @for case in cases {
                @let (message, body) = (case.lines.first(), case.lines.join("\n"));
                "\n    "
                testcase classname=(class) name=(case.name) {
                    @match case.status {
                        Status::Passed => system-out { (body) },
                        Status::Failure => failure message=[message] type="Failed" { (body) },
                        Status::Error => error message=[message] type="NotJudged" { (body) },
                        Status::Skipped => skipped message=[message] {},
                    }
                }
            }
            "\n    "
            system-out {
                @for tile in &document.tiles {
                    (tile.label) ": " (tile.value.as_deref().unwrap_or(ABSENT)) " (" (tile.detail) ")\n"
                }
            }
            "\n  "
        }
    }
}
