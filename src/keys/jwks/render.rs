//! Writing the set that verifiers are given.

use aws_lc_rs::digest::{SHA256, digest};
use serde_json::{Value, json};

use super::Parsed;
use crate::keys::encoding::base64url;
use crate::keys::{Algorithm, Chain, PublicKey};

/// One key to publish.
pub struct Entry<'a> {
    pub kid: &'a str,
    pub algorithm: Algorithm,
    pub key: &'a PublicKey,
    /// Published as `x5c` and `x5t#S256`.
    pub chain: Option<&'a Chain>,
}

/// A compact JWKS in the order given. The same entries always give the same bytes.
pub fn render(entries: &[Entry]) -> String {
    json!({ "keys": entries.iter().map(jwk).collect::<Value>() }).to_string()
}

/// The same for someone else's keys, which may have no kid or name no algorithm. Their certificates are left out.
pub fn render_parsed<'a>(keys: impl IntoIterator<Item = &'a Parsed>) -> Value {
    let jwk = |it: &Parsed| bare_jwk(&it.key, it.kid.as_deref(), it.algorithm);
    let mut set = json!({ "keys": keys.into_iter().map(jwk).collect::<Value>() });
    set.sort_all_objects();
    set
}

fn bare_jwk(key: &PublicKey, kid: Option<&str>, algorithm: Option<Algorithm>) -> Value {
    let mut jwk = json!(key.jwk_members());
    for (name, value) in
        [("kid", kid), ("alg", algorithm.map(Algorithm::name)), ("use", Some("sig"))]
    {
        value.inspect(|value| jwk[name] = (*value).into());
    }
    jwk
}

fn jwk(entry: &Entry) -> Value {
    let mut jwk = bare_jwk(entry.key, Some(entry.kid), Some(entry.algorithm));
    if let Some(chain) = entry.chain {
        jwk["x5c"] = json!(chain);
        jwk["x5t#S256"] = base64url(digest(&SHA256, chain.leaf_der())).into();
    }
    // Any dependency may switch on serde_json's `preserve_order`, which must not change the bytes.
    jwk.sort_all_objects();
    jwk
}
