//! What a client with `sign` may put in a token.

use super::names::Names;
use crate::api::token_issuer_sign::{SignSpec, why_unlistable};

pub struct SignRules {
    /// Besides `sub` and `aud`.
    pub claims: Names,
    /// The client's own, which are all that it may hand on.
    pub groups: Names,
}

impl SignRules {
    /// The API server checks the names too, but only with the CRD of this release.
    pub(super) fn new(SignSpec { claims }: &SignSpec, groups: &[String]) -> Result<Self, String> {
        match claims.iter().find_map(|name| Some((name, why_unlistable(name)?))) {
            Some((name, why)) => Err(format!("remove {name:?} from sign.claims, since {why}")),
            None => Ok(Self { claims: Names::new(claims), groups: Names::new(groups) }),
        }
    }
}
