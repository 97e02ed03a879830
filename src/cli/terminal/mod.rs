//! All that a command reads from and writes to its user.
//!
//! Results go to standard output; progress, questions and errors to standard error. Every text is
//! made [`printable`] on its way out, since much of it comes from the cluster, a token or a
//! KeyMirror's source.

mod confirmation;
mod table;

use std::io::{self, Write as _};

use anyhow::Context as _;
use clap::builder::styling::AnsiColor;

pub use confirmation::Confirmation;
pub use table::{Cell, Table, or_dash};

/// The value of `--output`.
#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
}

/// Writes a result, and ends its last line.
pub fn print(text: &str) -> anyhow::Result<()> {
    print_styled(&printable(text.trim_end_matches('\n')))
}

pub fn print_json(result: &impl serde::Serialize) -> anyhow::Result<()> {
    print(&serde_json::to_string_pretty(result)?)
}

/// Writes progress or advice.
pub fn note(text: &str) {
    note_styled(&printable(text));
}

/// Says why a command failed.
pub fn report(error: &anyhow::Error) {
    let style = AnsiColor::Red.on_default().bold();
    note_styled(&format!("{style}error:{style:#} {}", printable(&causes(error))));
}

/// Each cause once: many errors quote their source as well as returning it.
fn causes(error: &anyhow::Error) -> String {
    let add = |told: String, cause: String| {
        if told.ends_with(&cause) { told } else { format!("{told}: {cause}") }
    };
    error.chain().map(ToString::to_string).reduce(add).unwrap_or_default()
}

/// A reader that has left, as `head` does, is no error: the command still has its work to finish.
fn print_styled(text: &str) -> anyhow::Result<()> {
    match writeln!(anstream::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

fn note_styled(text: &str) {
    // There is nowhere left to say that this failed.
    let _ = writeln!(anstream::stderr(), "{text}");
}

/// Spells out the characters that a terminal would obey or reorder text by, line feeds and tabs
/// apart. It does so as JSON does, so that a JSON document keeps its meaning.
fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{061c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if reorders || (character.is_control() && !matches!(character, '\n' | '\t')) {
            safe.push_str(&format!("\\u{:04x}", u32::from(character)));
        } else {
            safe.push(character);
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_codes_are_spelled_out_and_other_text_is_kept() {
        assert_eq!(printable("é\x1b[2J\r\u{9b}\u{202e}\n"), "é\\u001b[2J\\u000d\\u009b\\u202e\n");
    }

    #[test]
    fn a_cause_that_is_quoted_is_not_repeated() {
        let error = anyhow::anyhow!("denied").context("cannot read: denied").context("no config");
        assert_eq!(causes(&error), "no config: cannot read: denied");
    }

    #[test]
    fn json_keeps_its_meaning() {
        let text = "a\x1b\x7f\u{9b}\u{2066}\"\\";
        let printed = printable(&serde_json::to_string(text).unwrap());
        assert_eq!(serde_json::from_str::<String>(&printed).unwrap(), text);
    }
}
