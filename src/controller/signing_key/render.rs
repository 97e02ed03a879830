//! Turning the desired outputs into objects. One that cannot be rendered stops no other.

use std::sync::Arc;

use k8s_openapi::api::core::v1::Secret;
use tokio::task::block_in_place;

use super::{pass::Pass, read::Objects};
use crate::controller::distribution::RenderedSet;
use crate::keys::KeyError;
use crate::outputs::{KeySetRenderer, Keystore, SignerFiles, render_signer};
use crate::rotation::Snapshot;
use crate::rotation::{Desired, DesiredSet, DesiredSets, DesiredSigner, Fingerprints};

const NO_KEYSTORE: &str = "keystore.p12 cannot be made with this spec.keystore.alias and password, so it is \
    stale or missing; keep both to ASCII";

/// An edit of a set is not here. It needs the stored ConfigMap, so it is rendered when it is written.
#[derive(Default)]
pub struct Rendered {
    pub desired: Option<Arc<Desired>>,
    pub signer: Option<Secret>,
    /// The source set, and then the copy.
    pub sets: [Option<Arc<RenderedSet>>; 2],
    /// Why an output, or a file of one, is missing.
    pub flaw: Option<String>,
}

impl Rendered {
    pub fn fingerprints(&self) -> Fingerprints {
        let signer = self.signer.as_ref().map(|secret| SignerFiles(secret).fingerprint());
        let [source, copy] = self.sets.each_ref().map(|set| Some(set.as_ref()?.fingerprint));
        Fingerprints { signer, source, copy }
    }

    fn unless_flawed<T>(&mut self, result: Result<T, KeyError>) -> Option<T> {
        result.map_err(|error| self.flaw = Some(error.to_string())).ok()
    }
}

impl Pass<'_> {
    pub fn render(
        &self,
        desired: Arc<Desired>,
        snapshot: &Snapshot,
        objects: &Objects,
    ) -> Rendered {
        let mut rendered = Rendered::default();
        if let Some(signer) = &desired.signer {
            let password = objects.inputs.password.as_ref().and_then(|read| read.as_ref().ok());
            let render = |password| self.render_signer(signer, password, snapshot, objects);
            // A revoked key must leave the Secret even if its successor cannot be put into a keystore.
            rendered.signer = render(password.map(|it| it.as_str())).ok().or_else(|| {
                rendered.flaw = Some(NO_KEYSTORE.to_owned());
                rendered.unless_flawed(render(None))
            });
        }
        if let DesiredSets::Everywhere(set) = &desired.sets {
            self.render_sets(set, objects, &mut rendered);
        }
        self.log_public_keys(&desired, snapshot);
        Rendered { desired: Some(desired), ..rendered }
    }

    fn render_sets(&self, desired: &DesiredSet, objects: &Objects, rendered: &mut Rendered) {
        let (spec, issuer) = (&self.resource.spec, self.issuer.as_ref());
        let renderer = KeySetRenderer { spec, materials: self.materials, owner: self.key, issuer };
        let Some(sets) = rendered.unless_flawed(renderer.source_and_copy(desired, None)) else {
            return;
        };
        if renderer.lacks_truststore(&sets[0]) {
            rendered.flaw = Some(KeyError::Failed("write the truststore").to_string());
        }
        rendered.sets =
            sets.map(|set| Some(RenderedSet::new(set, objects.metadata_choices.clone())));
    }

    fn render_signer(
        &self,
        desired: &DesiredSigner,
        password: Option<&str>,
        snapshot: &Snapshot,
        objects: &Objects,
    ) -> Result<Secret, KeyError> {
        let render = |keystore| render_signer(self.key, desired, self.materials, keystore);
        let Some(spec) = &self.resource.spec.keystore else { return render(None) };
        let stored =
            objects.signer.as_ref().filter(|_| snapshot.signing_key() == Some(&desired.key.id));
        let stored = stored.and_then(|secret| SignerFiles(secret).keystore());
        block_in_place(|| render(Some(Keystore { alias: &spec.alias, password, stored })))
    }
}
