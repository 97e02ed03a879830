//! Failures that are not a token's fault.

use std::fmt;

/// Why settings or keys cannot be used, or no token could be had. The message names the setting,
/// file or URL, and the cause.
#[derive(Clone, Debug, thiserror::Error)]
#[cfg_attr(test, derive(PartialEq))]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(super) fn new(message: impl fmt::Display) -> Self {
        Self(message.to_string())
    }

    /// Puts what was being done before the cause.
    pub(super) fn during(self, step: impl fmt::Display) -> Self {
        Self(format!("{step}: {self}"))
    }
}

/// Text from a token or a server, made fit for a message: cut short, quoted and escaped.
pub fn quoted(text: &str) -> String {
    const MAX_CHARS: usize = 256;
    match text.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// A list of [`quoted`] texts, as long as the largest set that Keywheel publishes.
pub fn quoted_list(texts: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    const MAX_ITEMS: usize = 32;
    let mut texts = texts.into_iter();
    let mut items: Vec<_> = texts.by_ref().take(MAX_ITEMS).map(|t| quoted(t.as_ref())).collect();
    if let more @ 1.. = texts.count() {
        items.push(format!("and {more} more"));
    }
    items.join(", ")
}
