//! The dashboard's own pages. One that holds `data-live` is fetched again by its script.

use std::cmp::Reverse;

use anyhow::Result;
use maud::{Markup, html};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use throng_model::Summary;

use super::files;
use super::store::{Entry, Listing};
use crate::input::LoadedResult;
use crate::report::document::ABSENT;
use crate::report::html::{self, page, parts};
use crate::report::numbers::timestamp;
use crate::report::{document, tiles};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

pub(super) fn url(entry: &Entry) -> String {
    let segments =
        entry.id.iter().map(|segment| format!("{}/", utf8_percent_encode(segment, RESERVED)));
    format!("/runs/{}", String::from_iter(segments))
}

fn home() -> Markup {
    html! { a href="/" { "All runs" } }
}

fn warnings(problems: &[String]) -> Markup {
    html! { @if !problems.is_empty() { (parts::banner("unsure", "Not read", problems, html! {})) } }
}

pub(super) fn index(title: &str, Listing { mut entries, problems }: Listing) -> String {
    entries
        .sort_by_cached_key(|entry| (entry.verdict.is_some(), Reverse(entry.finished_at.clone())));
    let body = html! {
        div data-live {
            (parts::heading("Runs in", title, &[]))
            div.stack {
                @if entries.is_empty() {
                    p.card { "There are no runs yet. They will appear here." }
                } @else {
                    div.card.sheet.runs { (table(&entries)) }
                }
                (warnings(&problems))
            }
        }
    };
    page("Runs", html! {}, body)
}

fn table(entries: &[Entry]) -> Markup {
    let columns = tiles(&Summary::default());
    html! {
        table {
            thead {
                tr {
                    th.text { "Run" } th.text { "State" } th { "Finished" }
                    @for tile in &columns { th { (tile.label) } }
                }
            }
            tbody {
                @for entry in entries {
                    tr {
                        td.text { a href=(url(entry)) { (entry.name) } p.note { (entry.kind) " · " (entry.place) } }
                        td.text {
                            @match entry.verdict {
                                Some(verdict) => (parts::badge(verdict)),
                                None => span.badge.running { (entry.phase) },
                            }
                        }
                        td { (entry.finished_at.as_deref().map(timestamp).unwrap_or_default()) }
                        @match &entry.summary {
                            Some(summary) => @for tile in tiles(summary) { td { (tile.value.as_deref().unwrap_or(ABSENT)) } },
                            None => td colspan=(columns.len()) {},
                        }
                    }
                }
            }
        }
    }
}

pub(super) fn report(entry: &Entry, loaded: &LoadedResult) -> Result<String> {
    let links = html! {
        nav.files { (home()) @for file in files::of(entry) { a href=(file.name) { (file.name) } } }
    };
    html::one(&document(loaded)?, links)
}

/// A run that is under way, or that ended with no result.
pub(super) fn status(entry: &Entry, problems: &[String]) -> Result<String> {
    let message = entry.message.as_slice();
    let body = html! {
        div data-live[entry.verdict.is_none()] {
            (parts::heading(entry.kind, &entry.name, &[("In", entry.place.clone())]))
            div.stack {
                (warnings(problems))
                @match entry.verdict {
                    Some(verdict) => (parts::verdict(verdict, message, html! {})),
                    None => (parts::banner("running", &entry.phase, message, html! {})),
                }
                @if let Some(summary) = &entry.summary { (parts::tiles(&tiles(summary))) }
                div.grid { @for chart in entry.history.charts() { (parts::chart(&chart)?) } }
            }
        }
    };
    Ok(page(&format!("{}: {}", entry.name, entry.phase), home(), body))
}

pub(super) fn problem(why: &str, is_temporary: bool) -> String {
    let banner = parts::banner("unsure", "Not available", &[why.into()], html! {});
    page("Not available", home(), html! { div.stack.alone data-live[is_temporary] { (banner) } })
}
