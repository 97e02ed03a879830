//! What a client may have signed. Doc comments here become the field descriptions in the CRD.

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::json;

/// The names that `sign.claims` cannot list, in lower case, and why.
const UNLISTABLE: [(&[&str], &str); 5] = [
    (&["sub", "aud"], "every client with sign may send these already"),
    (
        &["iss", "iat", "nbf", "exp", "jti", "client_id"],
        "Keywheel alone says who issued a token, to which client, and when it is valid",
    ),
    (
        &["azp", "appid", "cid", "clientid", "act", "may_act"],
        "verifiers take these for the client that acts, so a token could pass for another client's",
    ),
    (&["cnf"], "it binds a token to a key, and Keywheel cannot check who holds that key"),
    (&["scp"], "verifiers take it for scope, which is checked and may be listed instead"),
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SignSpec {
    /// The claims that the client may send besides `sub` and `aud`. If `scope` or `groups` is listed,
    /// its values must be among the client's own. Claims that Keywheel sets, or that name a client,
    /// cannot be listed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(schema_with = "claim_names")]
    pub claims: Vec<String>,
}

/// Why `sign.claims` cannot list this name. Case is ignored, as Go's JSON parser ignores it.
pub fn why_unlistable(name: &str) -> Option<&'static str> {
    // That parser also takes some other letters for ASCII ones, such as the long s.
    if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Some("a name must be printable ASCII with no spaces");
    }
    let has_it = |names: &[&str]| names.iter().any(|it| it.eq_ignore_ascii_case(name));
    UNLISTABLE.into_iter().find_map(|(names, why)| has_it(names).then_some(why))
}

fn claim_names(_: &mut SchemaGenerator) -> Schema {
    let rules = UNLISTABLE.map(|(names, why)| {
        json!({
            "rule": format!("!(self.lowerAscii() in ['{}'])", names.join("', '")),
            "message": format!("remove it, since {why} ({})", names.join(", ")),
        })
    });
    json_schema!({
        "type": "array",
        "maxItems": 64,
        "items": {
            "type": "string",
            "maxLength": 128,
            "pattern": "^[!-~]+$",
            "x-kubernetes-validations": rules,
        },
    })
}
