//! Links within the manual lead somewhere, and every page can be reached.

use std::path::Path;

use super::{assert_none, files, pages, read, root};

/// The page without its fenced blocks.
fn prose(page: &Path) -> String {
    read(page).split("```").step_by(2).collect()
}

/// As GitHub makes them.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', "")
    };
    prose(page).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let mut faults = Vec::new();
    for page in pages() {
        let text = prose(&page);
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let leads = root().join(&target).exists()
                && (anchor.is_empty() || anchors(&target).iter().any(|found| found == anchor));
            faults.extend((!leads).then(|| format!("{}: {link} leads nowhere", page.display())));
        }
    }
    assert_none(faults);
}

#[test]
fn the_readme_lists_every_page() {
    let readme = read("README.md");
    let links = files("docs", "md").into_iter().map(|page| format!("]({}) |", page.display()));
    assert_none(
        links.filter(|link| !readme.contains(link)).map(|link| format!("no row has {link}")),
    );
}
