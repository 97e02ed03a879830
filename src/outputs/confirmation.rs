//! What a URL of `confirmAt` serves: a KeyMirror's `confirmed.json`, or any other JWKS.
//!
//! A mirror adds a member that verifiers ignore. Without it, a revoked key would seem to be gone as soon as
//! the mirror had heard of the revocation, though a copy might still hold it.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{MirroredKeys, key_id};
use crate::api::KeyMirrorStatus;
use crate::api::key_mirror::MirroredKeyStatus;
use crate::keys::jwks::Skipped;
use crate::keys::{KeyError, encoding, jwks};
use crate::rotation::Confirmation;

/// A CDN may serve the keys of several issuers together.
const MOST_LISTED_KEYS: usize = 512;

#[derive(Deserialize)]
struct Extended {
    keywheel: Option<Extension>,
}

#[derive(Deserialize, Serialize)]
struct Extension {
    /// The thumbprints of the mirror's other keys.
    unconfirmed: Vec<String>,
    settled: bool,
}

/// `revision` is that of the source set which holds `published`. The status may be about another.
pub fn render_confirmed(
    published: &MirroredKeys,
    revision: u64,
    status: &KeyMirrorStatus,
) -> String {
    let confirmed = status.keys.iter().filter(|key| key.confirmed).map(MirroredKeyStatus::id);
    let settled_at =
        status.revision.as_ref().filter(|_| status.settled).and_then(|it| it.parse().ok());
    let Confirmation { keys, unconfirmed, is_settled } = Confirmation::of_mirror(
        &published.ids,
        revision,
        &confirmed.collect::<Vec<_>>(),
        settled_at,
    );
    let listed = published.keys.iter().zip(&*published.ids).filter(|(_, id)| keys.contains(id));
    let mut document = jwks::render_parsed(listed.map(|(key, _)| key));
    document["keywheel"] = json!(Extension { unconfirmed, settled: is_settled });
    document.to_string()
}

/// A set without keys is an answer like any other: it serves neither a new key nor a revoked one.
pub fn parse_confirmation(body: &[u8]) -> Result<Confirmation, KeyError> {
    let listed = jwks::parse_each(body, MOST_LISTED_KEYS)?;
    // JSON that is no JWKS reads as one key of no type. It must not pass for proof that a key is gone.
    if let [Err(Skipped { why: why @ (KeyError::Missing(_) | KeyError::Damaged(_)), .. })] =
        &listed[..]
    {
        return Err(why.clone());
    }
    let keys = listed.iter().flatten().map(|it| key_id(it.kid.as_deref(), &it.key)).collect();
    let Extended { keywheel } = serde_json::from_str(&encoding::text(body)?)?;
    let Extension { mut unconfirmed, settled } =
        keywheel.unwrap_or(Extension { unconfirmed: Vec::new(), settled: true });
    if unconfirmed.len() > MOST_LISTED_KEYS {
        return Err(KeyError::TooManyKeys(MOST_LISTED_KEYS));
    }
    unconfirmed.shrink_to_fit();
    // A key that cannot be read may be a revoked one, and a more lenient verifier may accept it.
    let is_legible =
        listed.iter().all(|key| key.as_ref().err().is_none_or(|it| it.why.is_of_another_kind()));
    Ok(Confirmation { keys, unconfirmed, is_settled: settled && is_legible })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_cannot_be_read_is_no_proof_that_a_revoked_one_is_gone() {
        let good = json!({"kty": "OKP", "crv": "Ed25519", "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"});
        for (member, value, is_settled) in
            [("use", "enc", true), ("kty", "AKP", true), ("x5c", "AAAA", false), ("x", "*", false)]
        {
            let mut other = good.clone();
            other[member] = value.into();
            let served =
                parse_confirmation(json!({"keys": [good, other]}).to_string().as_bytes()).unwrap();
            assert_eq!((served.keys.len(), served.is_settled), (1, is_settled), "{member}");
        }
    }
}
