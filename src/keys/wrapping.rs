//! Peeling off what a key or a token was kept in: quotes, escapes, line breaks and base64, in any order.

use zeroize::Zeroizing;

use super::KeyError;
use super::encoding::{Bytes, MAX_FILE_BYTES, any_base64, lossy_text};

/// Each costs a pass over the file.
pub const MAX_LAYERS: usize = 16;

const LINE_ENDS: [char; 2] = ['\r', '\n'];
const QUOTES: [(char, char); 5] =
    [('"', '"'), ('\'', '\''), ('`', '`'), ('\u{201c}', '\u{201d}'), ('\u{2018}', '\u{2019}')];
/// What marks a string as bytes, raw or escaped in Python, C# and the shell.
const QUOTE_PREFIXES: [char; 4] = ['b', 'r', '@', '$'];

/// What was left when the peeling stopped.
pub enum Core<T> {
    Read(T),
    /// Binary data, or text with no layer left.
    Unread(Bytes),
}

/// Takes off one layer at a time, until `read` accepts the text that is left.
pub fn peel<T>(file: &[u8], mut read: impl FnMut(&str) -> Option<T>) -> Result<Core<T>, KeyError> {
    if file.len() > MAX_FILE_BYTES {
        return Err(KeyError::TooLarge);
    }
    let mut peeled: Option<Bytes> = None;
    for _ in 0..=MAX_LAYERS {
        // Lossy, because notes above a PEM block may be in any code page.
        let text = lossy_text(peeled.as_ref().map_or(file, |bytes| bytes));
        let text = text.trim();
        if text.is_empty() {
            return Err(KeyError::Empty);
        }
        let inner = match unquoted(text) {
            Some(inner) => Some(inner),
            None => match read(text) {
                Some(found) => return Ok(Core::Read(found)),
                None => decoded(text),
            },
        };
        if inner.is_none() {
            return Ok(Core::Unread(peeled.unwrap_or_else(|| file.to_vec().into())));
        }
        peeled = inner;
    }
    Err(KeyError::TooManyLayers)
}

fn unquoted(text: &str) -> Option<Bytes> {
    let text = text.strip_prefix(QUOTE_PREFIXES).unwrap_or(text);
    let text = text.strip_suffix([',', ';']).unwrap_or(text);
    let inner = QUOTES
        .into_iter()
        .find_map(|(open, close)| text.strip_prefix(open)?.strip_suffix(close))?;
    Some(serde_json::from_str(text).unwrap_or_else(|_| inner.to_owned()).into_bytes().into())
}

/// Lines are joined first, since a wrap may have cut an escape in two.
fn decoded(text: &str) -> Option<Bytes> {
    let is_binary = text.contains(|c: char| c.is_ascii_control() && !c.is_ascii_whitespace());
    // A bad escape inside a string of JSON is a fault in that string. To drop its backslash could change a kid.
    let is_bad_json = || {
        let before = text.split('\\').next().unwrap_or_default();
        text.starts_with(['{', '[']) && before.matches('"').count() % 2 == 1
    };
    // PEM may have anything around it.
    let has_pem = text.contains("-----BEGIN");
    let quotes = text.matches('"').count();
    let text = match text {
        _ if is_binary && !has_pem => return None,
        _ if text.contains(LINE_ENDS) => joined(text),
        // CSV doubles a quote where others escape it.
        _ if quotes > 0 && quotes == 2 * text.matches("\"\"").count() => {
            text.replace("\"\"", "\"").into()
        }
        _ if is_bad_json() && !has_pem => return None,
        _ if text.contains('\\') => unescaped(text),
        _ => return any_base64(text),
    };
    Some(text.as_bytes().to_vec().into())
}

/// A backslash at a line's end continues it, if at least half of the lines have one. Otherwise it starts an escape.
fn joined(text: &str) -> Zeroizing<String> {
    let backslashes = |line: &str| line.len() - line.trim_end_matches('\\').len();
    let lines = || text.split(LINE_ENDS).filter(|line| !line.is_empty());
    let ends = || lines().rev().skip(1).map(backslashes);
    let continued = || ends().filter(|count| *count > 0);
    let is_continued = 2 * continued().count() >= ends().count();
    // There are more than one if every backslash was doubled.
    let mark = continued().min().filter(|_| is_continued).unwrap_or(0);
    let mut whole = Zeroizing::new(String::with_capacity(text.len()));
    // Any other space is the value's own.
    let spaces = |line: &str| line.len() - line.trim_ascii_start().len();
    let indent = lines().skip(1).map(spaces).min().unwrap_or(0);
    for line in lines().map(|line| &line[indent.min(spaces(line))..]) {
        whole.push_str(&line[..line.len() - mark.min(backslashes(line))]);
    }
    whole
}

/// The escapes of JSON, of Java's properties files and of most languages.
fn unescaped(text: &str) -> Zeroizing<String> {
    let (mut plain, mut rest) = (Zeroizing::new(String::with_capacity(text.len())), text);
    while let Some((before, escape)) = rest.split_once('\\') {
        let code = escape.strip_prefix('u').and_then(|digits| digits.get(..4));
        let coded = code.and_then(|code| char::from_u32(u32::from_str_radix(code, 16).ok()?));
        let mut after = escape.chars();
        plain.push_str(before);
        plain.extend(match after.next() {
            Some('n') => Some('\n'),
            Some('r') => Some('\r'),
            Some('t') => Some('\t'),
            other => coded.or(other),
        });
        rest = if coded.is_some() { &escape["u0000".len()..] } else { after.as_str() };
    }
    plain.push_str(rest);
    plain
}
