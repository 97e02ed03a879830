//! A TokenIssuer as it is watched.
//!
//! The spec is decoded apart, so that an issuer whose spec cannot be read is still known, and its status can
//! say what is wrong.

use kube::{Resource, api::ObjectMeta};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::token_issuer::{TokenIssuer, TokenIssuerSpec, TokenIssuerStatus};

#[derive(Clone, Debug, Deserialize, Resource)]
#[resource(inherit = TokenIssuer)]
pub struct UncheckedIssuer {
    pub metadata: ObjectMeta,
    spec: Option<Box<RawValue>>,
    status: Option<Box<RawValue>>,
}

impl UncheckedIssuer {
    pub fn spec(&self) -> serde_json::Result<TokenIssuerSpec> {
        serde_json::from_str(self.spec_json())
    }

    pub fn spec_json(&self) -> &str {
        self.spec.as_deref().map_or("{}", RawValue::get)
    }

    /// An unreadable status counts as none, and so is written anew.
    pub fn status(&self) -> TokenIssuerStatus {
        let status = self.status.as_ref().and_then(|raw| serde_json::from_str(raw.get()).ok());
        status.unwrap_or_default()
    }
}
