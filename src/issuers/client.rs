//! A client, with its credential parsed. A mistake in one client affects no other.

use std::sync::Arc;

use itertools::Itertools as _;
use serde::Serialize;
use serde_json::{Map, Value};

use super::client_keys::ClientKeys;
use super::{Accounts, SignRules, client_certificate::CertificateRule, names::Names};
use crate::api::token_issuer_client::{ClientAuth, ClientSpec, FederatedAuth, RESERVED_CLAIMS};
use crate::api::{Duration, Json, ObjectKey};

/// Tokens travel in headers, which most servers limit to this or less.
const MOST_CLAIM_BYTES: usize = 16 * 1024;

pub struct Client {
    pub id: String,
    pub credential: Credential,
    pub audiences: Names,
    pub scopes: Names,
    /// A JSON object of the claims that are the same in all of its tokens. Parsed, they could take a hundred
    /// times their size.
    pub claims: Box<str>,
    pub token_lifetime: Option<Duration>,
    pub token_type: String,
    pub sign: Option<Box<SignRules>>,
}

pub enum Credential {
    ServiceAccount(Accounts),
    Secret(ObjectKey),
    Keys(Box<ClientKeys>),
    Certificate(Arc<CertificateRule>),
    Federated(Box<Federation>),
    /// Nothing authenticates this client, for this reason.
    Unusable(String),
}

/// Which tokens of another issuer stand for a client.
pub struct Federation {
    pub mirror: ObjectKey,
    pub subject: String,
    /// In place of the issuer's URL.
    pub audience: Option<String>,
}

/// With `upn` and `groups` a token satisfies MicroProfile, and with `client_id` RFC 9068.
#[derive(Serialize)]
struct FixedClaims<'a> {
    #[serde(flatten)]
    subject: Option<Subject<'a>>,
    groups: Vec<&'a String>,
    client_id: &'a str,
    #[serde(flatten)]
    own: Map<String, Value>,
}

/// The claims that say whose a token is.
#[derive(Clone, Copy, Serialize)]
pub struct Subject<'a> {
    sub: &'a str,
    upn: &'a str,
}

impl<'a> Subject<'a> {
    pub fn new(name: &'a str) -> Self {
        Self { sub: name, upn: name }
    }
}

impl Credential {
    pub fn federation(&self) -> Option<&Federation> {
        if let Self::Federated(federation) = self { Some(federation) } else { None }
    }

    /// Whether it is for every ServiceAccount of a namespace, each of which is a subject of its own.
    pub fn is_for_many(&self) -> bool {
        matches!(self, Self::ServiceAccount(accounts) if accounts.only_one().is_none())
    }
}

impl Client {
    /// Fails if its claims cannot be read at all.
    pub(super) fn new(spec: ClientSpec, namespace: &str) -> serde_json::Result<Self> {
        let claims = own_claims(&spec)?;
        let sign = spec.sign.as_ref().map(|sign| SignRules::new(sign, &spec.groups)).transpose();
        let ClientSpec { id, auth, audiences, scopes, groups, token_lifetime, token_type, .. } =
            spec;
        let parts = claims.and_then(|own| Ok((credential(auth, namespace)?, own, sign?)));
        let (credential, own, sign) = match parts {
            Ok(usable) => usable,
            Err(cause) => return Ok(Self::unusable(id, cause)),
        };
        let groups = groups.iter().unique().collect();
        let subject = (!credential.is_for_many()).then(|| Subject::new(&id));
        let claims = FixedClaims { subject, groups, client_id: &id, own };
        Ok(Self {
            claims: serde_json::to_string(&claims)?.into(),
            id,
            credential,
            audiences: Names::new(&audiences),
            scopes: Names::new(&scopes),
            token_lifetime,
            token_type: token_type.unwrap_or_else(|| "JWT".to_owned()),
            sign: sign.map(Box::new),
        })
    }

    fn unusable(id: String, cause: String) -> Self {
        let (audiences, scopes, claims, token_lifetime, token_type) = Default::default();
        let credential = Credential::Unusable(cause);
        Self { id, credential, audiences, scopes, claims, token_lifetime, token_type, sign: None }
    }
}

fn credential(auth: ClientAuth, namespace: &str) -> Result<Credential, String> {
    match (auth.service_account, auth.secret, auth.private_key_jwt, auth.tls, auth.federated) {
        (Some(account), None, None, None, None) => {
            Ok(Credential::ServiceAccount(Accounts::new(&account, namespace)))
        }
        (None, Some(secret), None, None, None) => {
            Ok(Credential::Secret(ObjectKey::new(namespace, secret.name)))
        }
        (None, None, Some(signed), None, None) => ClientKeys::read(&signed.jwks)
            .map(|keys| Credential::Keys(keys.into()))
            .map_err(|cause| format!("auth.privateKeyJwt.jwks: {cause}")),
        (None, None, None, Some(tls), None) => {
            CertificateRule::new(tls).map(|rule| Credential::Certificate(rule.into()))
        }
        (None, None, None, None, Some(FederatedAuth { mirror, subject, audience })) => {
            let mirror = ObjectKey::new(namespace, mirror);
            // YAML adds a line end to a block.
            let line = |text: String| text.trim_end_matches(['\r', '\n']).to_owned();
            let (subject, audience) = (line(subject), audience.map(line));
            Ok(Credential::Federated(Federation { mirror, subject, audience }.into()))
        }
        _ => Err("auth must have exactly one way to authenticate".to_owned()),
    }
}

/// The inner error says why they cannot be used.
fn own_claims(spec: &ClientSpec) -> serde_json::Result<Result<Map<String, Value>, String>> {
    let ClientSpec { claims, audiences, scopes, groups, .. } = spec;
    let too_large = |size: String| {
        Err(format!(
            "its claims, audiences, scopes and groups take {size} bytes; keep them to {MOST_CLAIM_BYTES}"
        ))
    };
    let text = claims.as_ref().map_or("{}", Json::text);
    // The API server sends no spaces, but writes some characters, such as `<`, as `\u003c`.
    let least_size = text.len().saturating_sub(5 * text.matches("\\u").count());
    if least_size > MOST_CLAIM_BYTES {
        return Ok(too_large(format!("over {least_size}")));
    }
    let claims: Map<String, Value> = serde_json::from_str(text)?;
    if let Some((name, _)) = RESERVED_CLAIMS.iter().find(|(name, _)| claims.contains_key(*name)) {
        return Ok(Err(format!("claims cannot replace {name}, which Keywheel sets")));
    }
    Ok(match serde_json::to_vec(&(&claims, audiences, scopes, groups))?.len() {
        ..=MOST_CLAIM_BYTES => Ok(claims),
        size => too_large(size.to_string()),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn client(more: &str) -> Client {
        let spec = format!(r#"{{"id": "a", "auth": {{"secret": {{"name": "a"}}}}, {more}}}"#);
        Client::new(serde_json::from_str(&spec).unwrap(), "auth").unwrap()
    }

    #[test]
    fn claims_are_measured_as_a_token_has_them_and_not_as_the_api_server_escapes_them() {
        let client = client(&format!(r#""claims": {{"x":"{}"}}"#, r"\u003c".repeat(16_000)));
        let own = "<".repeat(16_000);
        let expected = json!({"sub": "a", "upn": "a", "client_id": "a", "groups": [], "x": own});
        assert_eq!(client.claims.parse::<Value>().unwrap(), expected);
    }

    #[test]
    fn claims_that_are_too_large_are_neither_parsed_nor_kept() {
        // Parsing would fail on their depth.
        let deep = format!("{}{}", "[".repeat(9_000), "]".repeat(9_000));
        let client = client(&format!(r#""claims": {{"x":{deep}}}, "scopes": ["read"]"#));
        let Credential::Unusable(cause) = client.credential else { panic!("it is usable") };
        assert!(cause.contains("take over 18006 bytes"), "{cause}");
        assert!(client.claims.is_empty() && client.scopes.iter().next().is_none());
    }
}
