//! Every manifest that a reader may copy is one that the API server accepts, and is quoted as it is.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::{Cluster, Namespace, code_blocks, files_under, manifests, repository};

/// A YAML file whole; of a page, its YAML blocks and the here-documents of its shell blocks.
fn yaml_in(file: &Path) -> Vec<String> {
    let text = || fs::read_to_string(file).unwrap();
    match file.extension().and_then(|extension| extension.to_str()) {
        Some("yaml") => vec![text()],
        Some("md") => (code_blocks(&text()).into_iter())
            .flat_map(|block| match block.language.as_str() {
                "yaml" => vec![block.text],
                _ => here_documents(&block.text),
            })
            .collect(),
        _ => Vec::new(),
    }
}

fn here_documents(script: &str) -> Vec<String> {
    let (mut documents, mut lines) = (Vec::new(), script.lines());
    while let Some(line) = lines.next() {
        if let Some((_, marker)) = line.split_once("<<") {
            let end = marker.trim().trim_matches(['\'', '"']);
            let body: Vec<_> = lines.by_ref().take_while(|line| *line != end).collect();
            documents.push(body.join("\n"));
        }
    }
    documents
}

fn is_manifest(yaml: &str) -> bool {
    yaml.lines().any(|line| line.starts_with("kind:"))
}

/// Such as Argo CD's, Flux's or cert-manager's, whose CRDs this cluster lacks.
fn is_another_projects(object: &Value, cluster: &Cluster) -> bool {
    let version = object["apiVersion"].as_str().expect("a manifest needs an apiVersion");
    let group = version.split_once('/').map(|(group, _)| group);
    group.is_some_and(|group| {
        !group.contains("keywheel") && cluster.api.get(&format!("/apis/{group}")).is_err()
    })
}

#[test]
fn every_manifest_in_the_docs_and_examples_is_accepted() {
    let namespace = Namespace::fresh(&Cluster::shared(), "manifests");
    let api = &namespace.cluster.api;
    let files = ["README.md", "docs", "examples"].map(|path| repository().join(path));
    let mut accepted = 0;

    for file in files.iter().flat_map(|path| files_under(path)) {
        let documents = yaml_in(&file).into_iter().filter(|yaml| is_manifest(yaml));
        for mut object in documents.flat_map(|yaml| manifests(&yaml)) {
            if is_another_projects(&object, &namespace.cluster) {
                continue;
            }
            if let Some(home) = object["metadata"].get_mut("namespace") {
                *home = namespace.name.as_str().into();
            }
            let collection = api.collection_of(&object, &namespace.name);
            let created =
                api.post(&format!("{collection}?dryRun=All&fieldValidation=Strict"), &object);
            // A conflict over the name is found only after validation.
            let refusal = created.err().filter(|error| error.code != 409);
            assert!(refusal.is_none(), "{}: {refusal:?}", file.display());
            accepted += 1;
        }
    }

    assert!(accepted >= 10, "only {accepted} manifests were found");
}

/// `make interop` runs the files, so a snippet that strayed from them would be untested.
#[test]
fn the_snippets_of_recipes_and_gitops_are_excerpts_of_the_files_that_their_sections_link() {
    for topic in ["recipes", "gitops"] {
        let page = fs::read_to_string(repository().join(format!("docs/{topic}.md"))).unwrap();
        let files = files_under(&repository().join("examples").join(topic));
        let is_linked = |file: &Path, text: &str| {
            text.contains(&format!("(../{})", file.strip_prefix(repository()).unwrap().display()))
        };
        assert!(files.iter().all(|file| is_linked(file, &page)), "{topic}.md omits a file");

        let mut compared = 0;
        for section in page.split("\n## ") {
            let linked = files.iter().filter(|file| is_linked(file, section));
            let texts: Vec<_> = linked.map(|file| fs::read_to_string(file).unwrap()).collect();
            // A block of `sh` is a command to type.
            for block in code_blocks(section).iter().filter(|block| block.language != "sh") {
                let is_quoted = texts.iter().any(|text| has_excerpt(text, &block.text));
                assert!(is_quoted, "no file that {topic}.md links there has:\n{}", block.text);
                compared += 1;
            }
        }
        assert!(compared > 0, "{topic}.md has no snippets");
    }
}

/// Whether the text has these whole lines in a row, all indented by the same amount.
fn has_excerpt(text: &str, excerpt: &str) -> bool {
    let deepest = text.lines().map(|line| line.len() - line.trim_start().len()).max().unwrap();
    (0..=deepest).any(|indent| {
        let lines = excerpt.lines().map(|line| format!("\n{:indent$}{line}", ""));
        text.contains(&(lines.collect::<String>() + "\n"))
    })
}
