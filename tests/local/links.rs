//! The links between the Markdown pages.

use std::fs;
use std::path::Path;

use crate::support::{files_under, repository};

const PAGES: [&str; 8] = [
    "README.md",
    "ARCHITECTURE.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "SECURITY.md",
    "charts",
    "docs",
    "examples",
];

#[test]
fn every_relative_link_leads_to_a_file_and_a_heading_that_exist() {
    let files = PAGES.iter().flat_map(|path| files_under(&repository().join(path)));
    let (mut followed, mut broken) = (0, Vec::new());
    for page in files.filter(|file| file.extension().is_some_and(|it| it == "md")) {
        for link in relative_links(&prose(&page)) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !target.exists() || !(anchor.is_empty() || has_heading(&target, anchor)) {
                broken.push(format!("{}: {link}", page.display()));
            }
            followed += 1;
        }
    }

    assert!(followed > 0);
    assert!(broken.is_empty(), "{broken:#?}");
}

/// The page without its code blocks.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

fn relative_links(prose: &str) -> impl Iterator<Item = &str> {
    let links = prose.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
    links.filter(|link| !link.contains("://"))
}

/// By GitHub's rule: lower case, dashes for spaces, and no punctuation.
fn has_heading(page: &Path, anchor: &str) -> bool {
    prose(page).lines().filter(|line| line.starts_with('#')).any(|heading| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|it| it.is_alphanumeric() || "-_".contains(*it)).eq(anchor.chars())
    })
}
