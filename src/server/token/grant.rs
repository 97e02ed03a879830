//! What an authenticated client is given: scopes, audiences and the claims that say so.

use std::cell::RefCell;

use serde::Serialize;

use super::authenticate::Caller;
use super::refusal::{Reason, Refusal};
use super::request::GrantParameters;
use crate::issuers::{Client, Issuer, Subject};
use crate::keys::{encoding::base64url, issued_at};

/// Twice as many as a client can have. Each is compared with each of those.
const MOST_SCOPES: usize = 256;
/// Room for the usual claims, so that the buffer seldom grows.
const USUAL_BYTES: usize = 512;

pub struct Grant<'a> {
    pub jti: String,
    pub scope: String,
    iss: &'a str,
    aud: Vec<&'a str>,
    client: &'a Client,
    subject: Option<Subject<'a>>,
}

/// Those that are not the same in all of a client's tokens.
#[derive(Serialize)]
struct Claims<'a> {
    iss: &'a str,
    aud: &'a [&'a str],
    exp: u64,
    iat: u64,
    jti: &'a str,
    #[serde(skip_serializing_if = "str::is_empty")]
    scope: &'a str,
    #[serde(flatten)]
    subject: Option<Subject<'a>>,
}

impl<'a> Grant<'a> {
    pub fn choose(
        issuer: &'a Issuer,
        Caller { client, account }: &'a Caller,
        request: &GrantParameters,
    ) -> Result<Self, Refusal> {
        let asked = request.scope.as_deref().unwrap_or_default().split_ascii_whitespace();
        let mut scopes: Vec<_> = asked.take(MOST_SCOPES + 1).collect();
        if scopes.len() > MOST_SCOPES {
            return Err(Reason::Malformed.because(format!("ask for at most {MOST_SCOPES} scopes")));
        }
        // Only blanks are a malformed scope, and not a request for them all.
        scopes.extend(request.scope.as_deref().filter(|_| scopes.is_empty()));
        let scopes = narrow(client.scopes.iter().collect(), &scopes).ok_or_else(|| {
            Reason::ScopeNotGranted
                .because("a scope that was asked for is not among the client's scopes")
        })?;

        let iss = issuer.reservation.url.as_str();
        let aud = audiences(issuer, client, &request.targets)?;
        let (jti, subject) = (new_jti()?, account.as_deref().map(Subject::new));
        Ok(Self { jti, scope: scopes.join(" "), iss, aud, client, subject })
    }

    pub fn claims(&self, now: u64, exp: u64) -> serde_json::Result<Vec<u8>> {
        let Self { jti, scope, iss, aud, client, subject } = self;
        let mut json = Vec::with_capacity(USUAL_BYTES + client.claims.len());
        let claims =
            Claims { iss, aud, exp, iat: issued_at(now, exp), jti, scope, subject: *subject };
        serde_json::to_writer(&mut json, &claims)?;
        // The two objects become one: `{"a":1}` and `{"b":2}` give `{"a":1,"b":2}`.
        json.pop();
        json.push(b',');
        json.extend_from_slice(client.claims.as_bytes().get(1..).unwrap_or_default());
        Ok(json)
    }

    /// The reply of RFC 6749, section 5.1.
    pub fn reply(&self, token: &str, expires_in: u64) -> Vec<u8> {
        let mut json = Vec::with_capacity(token.len() + self.scope.len() + 80);
        // A token has nothing to escape, and looking would take longer than the rest of this.
        for part in [r#"{"access_token":""#, token, r#"","token_type":"Bearer","expires_in":"#] {
            json.extend_from_slice(part.as_bytes());
        }
        // Writing a number or a string to memory cannot fail.
        let _ = serde_json::to_writer(&mut json, &expires_in);
        if !self.scope.is_empty() {
            json.extend_from_slice(br#","scope":"#);
            let _ = serde_json::to_writer(&mut json, &self.scope);
        }
        json.push(b'}');
        json
    }
}

/// Those of the client's audiences that are asked for, or all of them if none is.
pub fn audiences<'a>(
    issuer: &'a Issuer,
    client: &'a Client,
    asked: &[impl AsRef<str>],
) -> Result<Vec<&'a str>, Refusal> {
    let mut audiences: Vec<_> = client.audiences.iter().collect();
    audiences.extend(audiences.is_empty().then_some(issuer.reservation.url.as_str()));
    narrow(audiences, asked).ok_or_else(|| {
        Reason::AudienceNotGranted
            .because("a resource or audience is not among the client's audiences")
    })
}

pub fn new_jti() -> Result<String, Refusal> {
    random_id().map(base64url)
}

/// 128 random bits. They are drawn for many tokens at once, since each draw has a high fixed cost.
fn random_id() -> Result<[u8; 16], Refusal> {
    thread_local!(static UNUSED: RefCell<Vec<[u8; 16]>> = const { RefCell::new(Vec::new()) });
    UNUSED.with_borrow_mut(|unused| {
        if unused.is_empty() {
            let mut drawn = [[0; 16]; 64];
            if aws_lc_rs::rand::fill(drawn.as_flattened_mut()).is_ok() {
                unused.extend(drawn);
            }
        }
        unused.pop().ok_or_else(|| Reason::NoKey.because("there is no randomness"))
    })
}

/// What was asked for, or all that is granted if nothing was. `None` if anything is not granted.
fn narrow<'a>(mut granted: Vec<&'a str>, asked: &[impl AsRef<str>]) -> Option<Vec<&'a str>> {
    let asked = || asked.iter().map(AsRef::as_ref);
    if asked().any(|item| !granted.contains(&item)) {
        return None;
    }
    if asked().next().is_some() {
        granted.retain(|item| asked().any(|wanted| wanted == *item));
    }
    Some(granted)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_id_comes_twice() {
        let ids: std::collections::HashSet<_> = (0..1_000).map(|_| random_id().unwrap()).collect();
        assert_eq!(ids.len(), 1_000);
    }
}
