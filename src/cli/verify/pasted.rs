//! Finding the token in what a user has pasted.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use crate::keys::KeyError;
use crate::keys::encoding::{self, compact};
use crate::keys::wrapping::{Core, peel};

/// Where OAuth, `/sign`, the Azure CLI and OpenID Connect put a reply's token, in the order of preference.
const MEMBERS: [&str; 4] = ["access_token", "token", "accessToken", "id_token"];
const PREFIXES: [&str; 2] = ["Authorization:", "Bearer"];

enum Found {
    Token(String),
    /// What a header or a reply carries, which may be wrapped too.
    Value(String),
}

/// If there is none, the text as it is, so that the verifier says what is wrong with it.
pub fn token(given: &[u8]) -> Result<String, KeyError> {
    let mut text = encoding::text(given)?.trim().to_owned();
    // A reply, each prefix, the white space, and the token.
    for _ in 0..PREFIXES.len() + 3 {
        match peel(text.as_bytes(), find) {
            Ok(Core::Read(Found::Token(token))) => return Ok(token),
            Ok(Core::Read(Found::Value(value))) => text = value,
            Ok(Core::Unread(_)) | Err(KeyError::Empty) => break,
            Err(error) => return Err(error),
        }
    }
    Ok(text)
}

/// The `error` of a token endpoint's reply.
pub fn refusal(reply: &str) -> Option<String> {
    member_of(reply, &["error"])
}

/// The first of these members that a JSON object has as a string.
fn member_of(object: &str, names: &[&str]) -> Option<String> {
    let members: BTreeMap<String, &RawValue> = serde_json::from_str(object).ok()?;
    names.iter().find_map(|name| serde_json::from_str(members.get(*name)?.get()).ok())
}

fn find(text: &str) -> Option<Found> {
    let after = |prefix: &str| {
        let (start, rest) = text.split_at_checked(prefix.len())?;
        start.eq_ignore_ascii_case(prefix).then(|| rest.trim_start().to_owned())
    };
    // Base64 has no dot.
    let is_token = text.contains('.')
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || c.is_whitespace() || "-_.=".contains(c));
    match PREFIXES.into_iter().find_map(after).or_else(|| member_of(text, &MEMBERS)) {
        Some(value) => Some(Found::Value(value)),
        None if !is_token => None,
        // A wrap may have cut a prefix in two.
        None if text.contains(char::is_whitespace) => Some(Found::Value(compact(text).to_string())),
        None => Some(Found::Token(text.into())),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::keys::testing::{layers, seeded, wrap};

    proptest! {
        #![proptest_config(seeded(3000))]

        #[test]
        fn a_token_comes_back_whatever_it_was_wrapped_in(
            bare in r"eyJ[A-Za-z0-9_-]{20,60}\.[A-Za-z0-9_-]{40,200}\.[A-Za-z0-9_-]{86}",
            carrier in 0..4_usize,
            layers in layers(),
        ) {
            let carried = [
                bare.clone(),
                format!("Authorization: bearer {bare}"),
                format!("{:#}", json!({"id_token": "a.b.c", "access_token": bare, "scope": "wallet.read"})),
                json!({"token": bare, "kid": "k"}).to_string(),
            ];
            prop_assert_eq!(token(wrap(&carried[carrier], &layers).as_bytes()), Ok(bare));
        }
    }
}
