//! What the controller tells `keywheel check` about the backends, so that the user needs no access to them.
//! It is kept on a Lease of its own: every user may read the leader's, and these names are other tenants'.

use kube::api::ObjectMeta;
use serde::{Deserialize, Serialize};

use super::{ObjectKey, names::handles_of};

/// What the latest listing of one backend has shown.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct BackendReport {
    pub backend: String,
    /// Why nothing is known of its strangers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// How many keys under its `keyPrefix` no keyring names.
    pub strangers: usize,
    /// The first of those.
    pub names: Vec<String>,
}

/// Whose a key in a backend is, and its id. The backend is left out, since two may share a mount.
pub type KeyIdentity = (ObjectKey, String);

/// Reads `PREFIX_NAMESPACE_NAME_ID`.
pub fn identity_of(key_name: &str) -> Option<KeyIdentity> {
    match *key_name.splitn(4, '_').collect::<Vec<_>>() {
        [_, namespace, name, id] => Some((ObjectKey::new(namespace, name), id.to_owned())),
        _ => None,
    }
}

/// The keys that a keyring Secret names. Any other Secret has none.
pub fn identities_in(secret: &ObjectMeta) -> impl Iterator<Item = KeyIdentity> {
    let ObjectKey { namespace, name } = ObjectKey::of(secret);
    let owner = name.strip_suffix("-keyring").map(|name| ObjectKey::new(namespace, name));
    handles_of(secret).filter_map(move |handle| Some((owner.clone()?, handle.id)))
}
