//! A report as one page that needs no network.

pub(crate) mod parts;

use anyhow::Result;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use ring::digest::{SHA256, digest};

use super::document::{Block, Document, Section};
use super::escape::printable;

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");
const ICON: &str = "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 12 12' \
    fill='%232563eb'%3E%3Ccircle cx='2' cy='10' r='2'/%3E%3Ccircle cx='10' cy='10' r='2'/%3E\
    %3Ccircle cx='6' cy='3' r='2'/%3E%3C/svg%3E";

pub(super) fn render(documents: &[Document], overview: Option<Section>) -> Result<String> {
    if let [document] = documents {
        return one(document, html! {});
    }
    let numbered = || documents.iter().zip(1_usize..);
    let links = html! { @for (it, number) in numbered() { a href={"#" (number)} { (number) ": " (it.name) } } };
    let body = html! {
        @if let Some(overview) = &overview { (section(overview, "")?) }
        @for (document, number) in numbered() {
            article id=(number) { (article(document, &format!("{number}-"), html! {})?) }
        }
    };
    Ok(page(&format!("{} results", documents.len()), links, body))
}

/// `extra` stands under the title.
pub(crate) fn one(document: &Document, extra: Markup) -> Result<String> {
    let links = html! {
        @for section in filled(document) { a href={"#" (anchor(section, ""))} { (section.title) } }
    };
    let body = html! { article { (article(document, "", extra)?) } };
    Ok(page(&format!("{}: {}", document.name, document.verdict), links, body))
}

pub(crate) fn page(title: &str, links: Markup, body: Markup) -> String {
    let hash = |text: &str| BASE64.encode(digest(&SHA256, text.as_bytes()));
    // Should a name ever get past the escaping, it could still run nothing and call nobody.
    let policy = format!(
        "default-src 'none'; img-src data:; connect-src 'self'; base-uri 'none'; \
         form-action 'none'; style-src 'sha256-{}'; script-src 'sha256-{}'",
        hash(&unix_lines(STYLE)),
        hash(&unix_lines(SCRIPT)),
    );
    let (title, body) = (printable(title), PreEscaped(printable(&body.into_string())));
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(policy);
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="generator" content={"Throng " (env!("CARGO_PKG_VERSION"))};
                link rel="icon" href=(ICON);
                title { (title) " · Throng" }
                style { (PreEscaped(STYLE)) }
            }
            body {
                header.bar { div { span.brand { "Throng" } nav { (links) } } }
                main { (body) }
                script { (PreEscaped(SCRIPT)) }
            }
        }
    };
    page.into_string()
}

/// A browser hashes text after it has changed the line ends, which a checkout may have changed too.
fn unix_lines(text: &str) -> String {
    text.replace("\r\n", "\n")
}

fn filled(document: &Document) -> impl Iterator<Item = &Section> {
    document.sections.iter().filter(|section| !section.blocks.is_empty())
}

fn anchor(section: &Section, prefix: &str) -> String {
    format!("{prefix}{}", section.title.to_lowercase().replace(' ', "-"))
}

fn article(document: &Document, prefix: &str, extra: Markup) -> Result<Markup> {
    Ok(html! {
        (parts::heading(document.kind, &document.name, &document.facts))
        (extra)
        div.stack {
            (parts::verdict(document.verdict, &document.reasons, parts::thresholds(&document.thresholds)))
            (parts::tiles(&document.tiles))
        }
        @for it in filled(document) { (section(it, prefix)?) }
    })
}

fn section(section: &Section, prefix: &str) -> Result<Markup> {
    Ok(html! {
        section id=(anchor(section, prefix)) {
            h2 { (section.title) }
            div.grid {
                @for block in &section.blocks {
                    @match block {
                        Block::Chart(chart) => (parts::chart(chart)?),
                        Block::Table(table) => (parts::table(table)),
                        Block::Note(note) => p.note.wide { (parts::sentence(note)) },
                        Block::Code(code) => pre.card.wide { (code) },
                    }
                }
            }
        }
    })
}
