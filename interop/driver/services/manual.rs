//! The snippets of `docs/services.md` are lines of the programs that the other tests run.

use std::collections::BTreeSet;
use std::fs;

use crate::programs::source;
use crate::support::{code_blocks, repository};

const PROGRAMS: [(&str, &str); 4] = [
    ("python", "python/service.py"),
    ("js", "node/service.js"),
    ("go", "go/service/main.go"),
    ("java", "java/service/Service.java"),
];

#[test]
fn each_snippet_of_the_manual_is_taken_from_a_program_that_is_tested() {
    let manual = fs::read_to_string(repository().join("docs/services.md")).unwrap();
    let mut shown = BTreeSet::new();
    // The cluster tests apply the manifests.
    for block in code_blocks(&manual).into_iter().filter(|block| block.language != "yaml") {
        let program = PROGRAMS.iter().find(|(language, _)| *language == block.language);
        let (_, path) = program.unwrap_or_else(|| panic!("nothing runs {}", block.text));
        let program = fs::read_to_string(source(path)).unwrap();
        let mut rest = program.lines().map(str::trim);
        for line in block.text.lines().map(str::trim).filter(|line| !line.is_empty()) {
            assert!(rest.any(|it| it == line), "interop/{path} lacks, in this order: {line}");
        }
        shown.insert(path);
    }
    assert_eq!(shown.len(), PROGRAMS.len());
}
