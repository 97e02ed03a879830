//! Logging public keys. The log outlasts a key, so its tokens can still be checked when it has left the set.

use super::pass::Pass;
use crate::api::ObjectKey;
use crate::keys::{Algorithm, jwks};
use crate::rotation::{Desired, DesiredSets, KeyId, Snapshot};

impl Pass<'_> {
    /// Those that are about to enter or leave the source set: after a crash, twice is better than never.
    pub fn log_public_keys(&self, desired: &Desired, snapshot: &Snapshot) {
        let wanted = match &desired.sets {
            DesiredSets::Everywhere(set) => Some(set),
            DesiredSets::Only(edits) => edits.get(&self.key.namespace),
        };
        let Some(wanted) = wanted else { return };
        let published = snapshot.sets.get(&self.key.namespace).map_or(&[][..], |set| &set.keys);
        for key in wanted.keys.iter().filter(|key| !published.contains(&key.id)) {
            self.log("new public key", &key.id, key.kind.algorithm);
        }
        // A key can be older than the oldest log that is kept.
        let listed = self.resource.status.as_ref().map_or(&[][..], |status| &status.keys);
        for key in published.iter().filter(|key| !wanted.holds(key)) {
            let status = listed.iter().find(|it| it.kid == key.kid);
            if let Some(algorithm) = status.and_then(|it| Algorithm::from_name(&it.algorithm)) {
                self.log("old public key", key, algorithm);
            }
        }
    }

    fn log(&self, message: &str, KeyId { kid, thumbprint }: &KeyId, algorithm: Algorithm) {
        let Some(material) = self.materials.get(thumbprint) else { return };
        let jwks =
            jwks::render(&[jwks::Entry { kid, algorithm, key: &material.public, chain: None }]);
        let ObjectKey { namespace, name } = self.key;
        tracing::info!(about.namespace = namespace, about.name = name, kid, jwks, "{message}");
    }
}
