//! Turning the desired outputs into objects.

use std::collections::BTreeMap;
use std::sync::Arc;

use k8s_openapi::api::core::v1::Secret;
use tokio::task::block_in_place;

use super::{pass::Pass, read::Objects};
use crate::controller::distribution::RenderedSet;
use crate::keys::KeyError;
use crate::outputs::{KeySetRenderer, Keystore, SignerFiles, render_signer};
use crate::rotation::{Desired, DesiredSet, DesiredSets, DesiredSigner, Fingerprints, Snapshot};

#[derive(Default)]
pub struct Rendered {
    pub signer: Option<Secret>,
    pub source: Option<Arc<RenderedSet>>,
    pub copy: Option<Arc<RenderedSet>>,
    /// By namespace. Each is rendered when it is written, as that needs the stored ConfigMap.
    pub edits: BTreeMap<String, DesiredSet>,
}

impl Rendered {
    fn fingerprints(&self) -> Fingerprints {
        Fingerprints {
            signer: self.signer.as_ref().map(|secret| SignerFiles(secret).fingerprint()),
            source: self.source.as_ref().map(|set| set.fingerprint),
            copy: self.copy.as_ref().map(|set| set.fingerprint),
        }
    }
}

impl Pass<'_> {
    /// Replaces `rendered`. The error is the cause, in words.
    pub fn render(
        &self,
        desired: &Desired,
        snapshot: &Snapshot,
        objects: &Objects,
        rendered: &mut Rendered,
    ) -> Result<Fingerprints, String> {
        *rendered =
            self.try_render(desired, snapshot, objects).map_err(|error| error.to_string())?;
        Ok(rendered.fingerprints())
    }

    fn try_render(
        &self,
        desired: &Desired,
        snapshot: &Snapshot,
        objects: &Objects,
    ) -> Result<Rendered, KeyError> {
        let signer = desired.signer.as_ref().map(|it| self.render_signer(it, snapshot, objects));
        let mut rendered = Rendered { signer: signer.transpose()?, ..Rendered::default() };
        match &desired.sets {
            DesiredSets::Everywhere(set) => {
                let issuer = self.shared.issuers.files_for(self.key);
                let sets = self.set_renderer().source_and_copy(self.key, set, issuer)?;
                [rendered.source, rendered.copy] = sets.map(|set| Some(RenderedSet::new(set)));
            }
            DesiredSets::Only(edits) => rendered.edits.clone_from(edits),
        }
        Ok(rendered)
    }

    pub fn set_renderer(&self) -> KeySetRenderer<'_> {
        KeySetRenderer { spec: &self.resource.spec, materials: &self.materials }
    }

    fn render_signer(
        &self,
        desired: &DesiredSigner,
        snapshot: &Snapshot,
        objects: &Objects,
    ) -> Result<Secret, KeyError> {
        let render = |keystore| render_signer(self.key, desired, &self.materials, keystore);
        let Some(spec) = &self.resource.spec.keystore else { return render(None) };
        let password = objects.inputs.password.as_ref().and_then(|read| read.as_ref().ok());
        let stored =
            objects.signer.as_ref().filter(|_| snapshot.signing_key() == Some(&desired.key.id));
        let keystore = Keystore {
            alias: &spec.alias,
            password: password.map(|password| password.as_str()),
            stored: stored.and_then(|secret| SignerFiles(secret).keystore()),
        };
        block_in_place(|| render(Some(keystore)))
    }
}
