//! Reading a client's JSON and writing it anew, so that every verifier reads what was checked.
//!
//! A `Value` would keep the last of two members silently, and round a number of over 64 bits. So each
//! level is split into its raw parts. No refusal quotes the text, since refusals are logged.

use std::borrow::Cow;
use std::fmt;

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;

use crate::server::token::refusal::{Reason, Refusal};

/// A form may take three bytes for each of these, and must still have room for an assertion.
pub const MOST_BYTES: usize = 4 * 1024;
/// With the claims' own object. Each level reads what is below it once more.
pub const MOST_LEVELS: usize = 8;

/// An object whose members have different names, in the order in which they were sent.
pub struct Members<'a>(pub Vec<(Text<'a>, &'a RawValue)>);

/// A string with its escapes undone. It is borrowed if it had none.
#[derive(Deserialize)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

impl<'a> Members<'a> {
    pub fn of_claims(text: &'a str) -> Result<Self, Refusal> {
        if text.len() > MOST_BYTES {
            let advice = format!("claims has {} bytes: send at most {MOST_BYTES}", text.len());
            return Err(Reason::TooLarge.because(advice));
        }
        if levels(text) > MOST_LEVELS {
            let advice = format!("claims is nested too deeply: send at most {MOST_LEVELS} levels");
            return Err(Reason::TooLarge.because(advice));
        }
        let members: Self = serde_json::from_str(text).map_err(|error| {
            let (line, column) = (error.line(), error.column());
            Reason::Malformed.because(format!(
                "claims must be one JSON object, and fails at line {line}, column {column}"
            ))
        })?;
        members.distinct()
    }

    fn distinct(self) -> Result<Self, Refusal> {
        let mut names: Vec<&str> = self.0.iter().map(|(name, _)| &*name.0).collect();
        names.sort_unstable();
        if names.is_sorted_by(|one, next| one != next) {
            return Ok(self);
        }
        Err(Reason::Malformed.because("an object in claims has a member twice: send each once"))
    }
}

/// Appends `"name":value,`.
pub fn rewrite_member(json: &mut Vec<u8>, name: &str, value: &RawValue) -> Result<(), Refusal> {
    write(json, name);
    json.push(b':');
    rewrite(json, value)?;
    json.push(b',');
    Ok(())
}

fn rewrite(json: &mut Vec<u8>, value: &RawValue) -> Result<(), Refusal> {
    let text = value.get();
    match text.as_bytes().first() {
        Some(b'{') => {
            json.push(b'{');
            for (name, value) in parse::<Members>(text)?.distinct()?.0 {
                rewrite_member(json, &name.0, value)?;
            }
            close(json, b'}');
        }
        Some(b'[') => {
            json.push(b'[');
            for item in parse::<Vec<&RawValue>>(text)? {
                rewrite(json, item)?;
                json.push(b',');
            }
            close(json, b']');
        }
        Some(b'"') if text.contains('\\') => write(json, &parse::<String>(text)?),
        Some(b'-' | b'0'..=b'9') if !text.parse().is_ok_and(f64::is_finite) => {
            let advice = "a number in claims is too large for verifiers: send it as a string";
            return Err(Reason::Malformed.because(advice));
        }
        // A number keeps its digits, and the rest have only one spelling.
        _ => json.extend_from_slice(text.as_bytes()),
    }
    Ok(())
}

/// For a part of valid JSON, in which only the meaning of an escape is still unchecked.
fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T, Refusal> {
    serde_json::from_str(text).map_err(|_| {
        Reason::Malformed
            .because("a string in claims has half a surrogate pair: send valid Unicode")
    })
}

fn close(json: &mut Vec<u8>, bracket: u8) {
    json.pop_if(|last| *last == b',');
    json.push(bracket);
}

/// For strings, numbers and lists of them, which cannot fail to be written to memory.
pub fn write(json: &mut Vec<u8>, value: &(impl Serialize + ?Sized)) {
    let _ = serde_json::to_writer(json, value);
}

/// How deeply the text is nested, if it is JSON.
fn levels(text: &str) -> usize {
    let (mut level, mut deepest, mut is_in_string) = (0_usize, 0, false);
    let mut bytes = text.bytes();
    while let Some(byte) = bytes.next() {
        match (byte, is_in_string) {
            (b'"', _) => is_in_string = !is_in_string,
            (b'\\', true) => _ = bytes.next(),
            (b'{' | b'[', false) => (level, deepest) = (level + 1, deepest.max(level + 1)),
            (b'}' | b']', false) => level = level.saturating_sub(1),
            _ => {}
        }
    }
    deepest
}

impl AsRef<str> for Text<'_> {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
