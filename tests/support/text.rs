//! Assertions on what a person reads.

/// Each phrase must be in the text. Runs of white space count as one space, as between columns.
/// The command that a message quotes, and that starts like this.
#[track_caller]
pub fn advised<'a>(message: &'a str, start: &str) -> &'a str {
    let mut quoted = message.split('`').skip(1).step_by(2);
    quoted
        .find(|command| command.starts_with(start))
        .unwrap_or_else(|| panic!("no `{start}` in: {message}"))
}

#[track_caller]
pub fn assert_says(text: &str, phrases: &[&str]) {
    let squeezed = text.split_whitespace().collect::<Vec<_>>().join(" ");
    for phrase in phrases {
        assert!(squeezed.contains(phrase), "{phrase:?} is not in:\n{text}");
    }
}
