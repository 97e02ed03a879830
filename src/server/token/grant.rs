//! What an authenticated client is given: scopes, audiences and the claims that say so.

use serde::Serialize;
use serde_json::{Map, Value};

use super::refusal::{Reason, Refusal};
use super::request::TokenRequest;
use crate::issuers::{Client, Issuer};
use crate::keys::{encoding::base64url, issued_at};

/// A token's claims. With `upn` and `groups` they satisfy MicroProfile, and with `client_id` RFC 9068.
#[derive(Serialize)]
pub struct Claims<'a> {
    iss: &'a str,
    sub: &'a str,
    aud: Vec<&'a str>,
    pub exp: u64,
    iat: u64,
    pub jti: String,
    upn: &'a str,
    groups: &'a [String],
    #[serde(skip_serializing_if = "String::is_empty")]
    pub scope: String,
    client_id: &'a str,
    #[serde(flatten)]
    own: &'a Map<String, Value>,
}

impl<'a> Claims<'a> {
    /// The claims, but for their times.
    pub fn choose(
        issuer: &'a Issuer,
        client: &'a Client,
        request: &TokenRequest,
    ) -> Result<Self, Refusal> {
        let mut scopes: Vec<_> =
            request.scope.as_deref().unwrap_or_default().split_ascii_whitespace().collect();
        // Only blanks are a malformed scope, and not a request for them all.
        scopes.extend(request.scope.as_deref().filter(|_| scopes.is_empty()));
        let scopes = narrow(client.scopes.iter().map(String::as_str).collect(), &scopes)
            .ok_or_else(|| {
                Reason::ScopeNotGranted
                    .because("a scope that was asked for is not among the client's scopes")
            })?;

        let iss = issuer.reservation.url.as_str();
        let mut audiences: Vec<_> = client.audiences.iter().map(String::as_str).collect();
        audiences.extend(client.audiences.is_empty().then_some(iss));
        let aud = narrow(audiences, &request.targets).ok_or_else(|| {
            Reason::AudienceNotGranted
                .because("a resource or audience is not among the client's audiences")
        })?;

        let mut random = [0; 16];
        aws_lc_rs::rand::fill(&mut random)
            .map_err(|_| Reason::NoKey.because("there is no randomness"))?;
        let (id, groups, own) = (client.id.as_str(), &client.groups, &client.claims);
        let (jti, scope) = (base64url(random), scopes.join(" "));
        Ok(Self {
            iss,
            sub: id,
            aud,
            exp: 0,
            iat: 0,
            jti,
            upn: id,
            groups,
            scope,
            client_id: id,
            own,
        })
    }

    pub fn valid(self, now: u64, exp: u64) -> Self {
        Self { iat: issued_at(now, exp), exp, ..self }
    }

    /// The reply of RFC 6749, section 5.1.
    pub fn reply(&self, token: &str, now: u64) -> String {
        let expires_in = self.exp.saturating_sub(now);
        let mut json = format!(
            r#"{{"access_token":"{token}","token_type":"Bearer","expires_in":{expires_in}"#
        );
        if !self.scope.is_empty() {
            json.push_str(r#","scope":"#);
            json.push_str(&Value::from(self.scope.as_str()).to_string());
        }
        json + "}"
    }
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
