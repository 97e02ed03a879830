//! Writing the source set and the copies.

use std::sync::Arc;

use futures::FutureExt as _;

use super::{Objects, Pass, Rendered, Work, hash_of};
use crate::controller::distribution::RenderedSet;
use crate::controller::store::failed;
use crate::controller::writer::{Writer, put_set};
use crate::outputs::{IssuerFiles, KeySetRenderer};
use crate::rotation::{Action, DesiredSet, DesiredSets, Material, Materials, WriteError};

impl Pass<'_> {
    /// `None` if there is nothing to write it with.
    pub(super) fn write_set(
        &self,
        writer: &Writer,
        namespace: &str,
        action: Action,
        rendered: &Rendered,
        objects: &Objects,
    ) -> Option<Work> {
        match rendered.desired.as_ref().map(|desired| &desired.sets) {
            Some(DesiredSets::Only(edits)) if action != Action::Delete => Some(self.edit_set(
                namespace.to_owned(),
                action,
                edits.get(namespace)?.clone(),
                objects,
            )),
            _ => writer.set_work(namespace, action, &rendered.sets, &objects.sets),
        }
    }

    /// Without a keyring, the kept keys come from a stored set. The cache has only their names, so that is read.
    fn edit_set(&self, at: String, action: Action, edit: DesiredSet, objects: &Objects) -> Work {
        let added: Vec<_> = edit.keys.iter().map(|key| &key.id).collect();
        let issuer_files = IssuerFiles::hash(self.issuer.as_ref());
        let content =
            hash_of((&edit.kept, &added, &edit.active, &edit.marks.revoked, issuer_files));
        let public = |name: &String| {
            Some((name.clone(), self.materials.get(name).map(Material::without_private_key)?))
        };
        let materials: Materials = added.iter().filter_map(|key| public(&key.thumbprint)).collect();
        let (resource, owner, issuer) =
            (self.resource.clone(), self.key.clone(), self.issuer.clone());
        let (sets, mut found) =
            (self.shared.distribution.sets.clone(), objects.sets.get(&at).cloned());
        let choices = objects.metadata_choices.clone();
        let work = async move {
            let mut base = None;
            if let Some(namespace) = &edit.base {
                let stored = Box::pin(sets.get(namespace, &owner.key_set_name())).await?;
                let latest = sets.digest(base.insert(stored));
                let is_own_base = *namespace == at;
                let is_still_right = match found.as_ref().filter(|_| is_own_base) {
                    Some(as_read) => latest.summary.has_same_keys_as(&as_read.summary),
                    None => edit.kept.iter().all(|key| latest.summary.keys.contains(key)),
                };
                if !is_still_right {
                    return Err(WriteError::Conflict);
                }
                found = is_own_base.then(|| Arc::new(latest)).or(found);
            }
            let (spec, issuer) = (&resource.spec, issuer.as_ref());
            let renderer = KeySetRenderer { spec, materials: &materials, owner: &owner, issuer };
            let rendered = renderer.source_and_copy(&edit, base.as_ref());
            let [source, copy] = rendered.map_err(|error| failed(error.to_string()))?;
            let set = if at == owner.namespace { source } else { copy };
            let set = RenderedSet::new(set, choices);
            put_set(&sets, &at, action, &set, found.as_deref()).await
        };
        (content, work.boxed())
    }
}
