//! A client, with its credential parsed. A mistake in one client affects no other.

use std::sync::Arc;

use itertools::Itertools as _;
use serde_json::{Map, Value};

use super::client_certificate::CertificateRule;
use crate::api::token_issuer_client::{ClientAuth, ClientSpec, RESERVED_CLAIMS};
use crate::api::{Duration, ObjectKey};
use crate::keys::jwks;

/// Tokens travel in headers, which most servers limit to this or less.
const MOST_CLAIM_BYTES: usize = 16 * 1024;
/// An assertion that names no key is tried against each.
const MOST_CLIENT_KEYS: usize = 16;

pub struct Client {
    pub id: String,
    pub credential: Credential,
    pub audiences: Vec<String>,
    pub scopes: Vec<String>,
    pub groups: Vec<String>,
    pub claims: Map<String, Value>,
    pub token_lifetime: Option<Duration>,
    pub token_type: String,
}

pub enum Credential {
    /// The account's user name, which is also the `sub` of its tokens.
    ServiceAccount(String),
    Secret(ObjectKey),
    Keys(Arc<[jwks::Parsed]>),
    Certificate(Arc<CertificateRule>),
    /// Nothing authenticates this client, for this reason.
    Unusable(String),
}

impl Client {
    pub(super) fn new(spec: ClientSpec, namespace: &str) -> Self {
        let credential = check_claims(&spec).and_then(|()| credential(spec.auth, namespace));
        Self {
            id: spec.id,
            credential: credential.unwrap_or_else(Credential::Unusable),
            audiences: spec.audiences.into_iter().unique().collect(),
            scopes: spec.scopes.into_iter().unique().collect(),
            groups: spec.groups.into_iter().unique().collect(),
            claims: spec.claims,
            token_lifetime: spec.token_lifetime,
            token_type: spec.token_type.unwrap_or_else(|| "JWT".to_owned()),
        }
    }
}

fn credential(auth: ClientAuth, namespace: &str) -> Result<Credential, String> {
    match (auth.service_account, auth.secret, auth.private_key_jwt, auth.tls) {
        (Some(account), None, None, None) => {
            let namespace = account.namespace.as_deref().unwrap_or(namespace);
            let user = format!("system:serviceaccount:{namespace}:{}", account.name);
            Ok(Credential::ServiceAccount(user))
        }
        (None, Some(secret), None, None) => {
            Ok(Credential::Secret(ObjectKey::new(namespace, secret.name)))
        }
        (None, None, Some(signed), None) => public_keys(&signed.jwks)
            .map(|keys| Credential::Keys(keys.into()))
            .map_err(|cause| format!("auth.privateKeyJwt.jwks: {cause}")),
        (None, None, None, Some(tls)) => {
            CertificateRule::new(tls).map(|rule| Credential::Certificate(rule.into()))
        }
        _ => Err("auth must have exactly one way to authenticate".to_owned()),
    }
}

fn public_keys(jwks: &Value) -> Result<Vec<jwks::Parsed>, String> {
    let text = jwks.as_str().map_or_else(|| jwks.to_string(), str::to_owned);
    let strong = |parsed: jwks::Parsed| parsed.key.check_strength().map(|()| parsed);
    let keys = jwks::parse(text.as_bytes())
        .and_then(|keys| jwks::usable(keys.into_iter().map(strong)))
        .map_err(|error| error.to_string())?;
    if keys.len() > MOST_CLIENT_KEYS {
        return Err(format!("it has {} keys; keep at most {MOST_CLIENT_KEYS}", keys.len()));
    }
    Ok(keys)
}

fn check_claims(spec: &ClientSpec) -> Result<(), String> {
    let ClientSpec { claims, audiences, scopes, groups, .. } = spec;
    if let Some((name, _)) = RESERVED_CLAIMS.iter().find(|(name, _)| claims.contains_key(*name)) {
        return Err(format!("claims cannot replace {name}, which Keywheel sets"));
    }
    match serde_json::to_vec(&(claims, audiences, scopes, groups)).map_or(0, |json| json.len()) {
        ..=MOST_CLAIM_BYTES => Ok(()),
        size => Err(format!(
            "its claims, audiences, scopes and groups take {size} bytes; keep them to {MOST_CLAIM_BYTES}"
        )),
    }
}
