//! A list of distinct names, packed into one string. As a `Vec<String>`, short names would take ten times their size.

use itertools::Itertools as _;

#[derive(Default)]
pub struct Names {
    text: Box<str>,
    ends: Box<[usize]>,
}

impl Names {
    /// Of a name that comes twice, the first is kept.
    pub fn new(names: &[String]) -> Self {
        let mut text = String::new();
        let append = |name: &String| {
            text.push_str(name);
            text.len()
        };
        let ends = names.iter().unique().map(append).collect();
        Self { text: text.into(), ends }
    }

    pub fn contains(&self, name: &str) -> bool {
        self.iter().any(|held| held == name)
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        let starts = [&0].into_iter().chain(&self.ends);
        starts.zip(&self.ends).map(|(start, end)| &self.text[*start..*end])
    }
}
