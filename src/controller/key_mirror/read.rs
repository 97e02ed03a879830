//! Reading a KeyMirror's snapshot.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use kube::Api;

use super::{reconcile::Pass, slim};
use crate::api::{KeyMirror, ObjectKey};
use crate::controller::distribution::{PodNamespaces, StoredSets};
use crate::controller::status::{digest_of, reported};
use crate::outputs::{KeySetFiles, MirroredKeys};
use crate::rotation::{
    Answers, BackendView, Carried, Freshness, Intake, Pod, Snapshot, Spec, Upstream,
};
use crate::runtime::explain;

impl Pass<'_> {
    /// `None` if the KeyMirror turns out to be gone, or to have a spec that this pass's answer is not for.
    pub async fn read(
        &mut self,
        freshness: Freshness,
        carried: &Carried,
    ) -> kube::Result<Option<(Snapshot, StoredSets)>> {
        let (key, shared) = (self.writer.owner, self.writer.shared);
        let _turn = shared.turn_to_read(&key.namespace, freshness).await;
        let (read_at, distribution) = (Timestamp::now(), &shared.distribution);
        if freshness != Freshness::Cached {
            let api = Api::<KeyMirror>::namespaced(shared.client.clone(), &key.namespace);
            let live = api.get_opt(&key.name).await?.filter(|live| live.spec == self.resource.spec);
            let Some(live) = live else { return Ok(None) };
            self.resource = Arc::new(slim(live));
        }
        let KeyMirror { spec, status, .. } = &*self.resource;
        let selector = spec.publish.as_ref().and_then(|it| it.namespace_selector.as_ref());
        let (sets, placement) =
            distribution.read(key, selector, freshness, carried.blocked_namespaces()).await?;

        let reported = status.as_ref().map(|it| reported(it.memo.as_deref(), &it.lingering));
        let refresh = self.request.as_deref().map(digest_of);
        let spec = Spec::of_mirror(refresh, reported.unwrap_or_default());
        let stuck = carried.stuck_namespaces(&spec.reported, &key.namespace);
        let served = placement.wanted.iter().chain([&key.namespace]).collect();
        let namespaces = PodNamespaces { served, stuck: stuck.iter().collect() };
        let has_immutable_output = sets.values().any(|set| set.summary.is_immutable);
        distribution.pods.set_has_immutable_output(key, has_immutable_output);
        let (pods, pods_fault) =
            distribution.pods.using(key, namespaces, freshness, &spec.policy, true).await;

        let keys = self.latest.good.as_ref().map(|(at, keys)| (*at, keys.ids.clone()));
        let content = self.latest.good.iter().map(|(_, keys)| &*keys.content).collect();
        let has_secret =
            |name| self.mirrors.key_secrets.get(&ObjectKey::new(&key.namespace, name)).is_some();
        let snapshot = Snapshot {
            read_at,
            freshness,
            nonce: String::new(),
            namespace: key.namespace.clone(),
            spec,
            input_fault: None,
            read_faults: BTreeMap::new(),
            issuer_files: 0,
            signer: None,
            sets: sets.iter().map(|(at, set)| (at.clone(), set.summary.clone())).collect(),
            placement,
            pods: pods.into_iter().filter_map(verifier).collect(),
            pods_fault: pods_fault.as_ref().map(explain),
            answers: Answers::new(),
            upstream: Some(Upstream { keys, content, answered_at: self.latest.answered_at }),
            backends: BackendView::default(),
            has_rival: has_secret(key.keyring_name()) || has_secret(key.signer_name()),
            keyring: None,
        };
        Ok(Some((snapshot, sets)))
    }

    /// The keys of the set in this namespace, of which the cache has only the names. `None` if it has changed.
    pub async fn read_last_good(
        &self,
        namespace: &str,
        snapshot: &Snapshot,
    ) -> kube::Result<Option<MirroredKeys>> {
        let api = Api::namespaced(self.writer.shared.client.clone(), namespace);
        let set = api.get_opt(&self.writer.owner.key_set_name()).await?;
        let as_read = snapshot.sets.get(namespace).map(|set| &set.content);
        let set = set.filter(|set| Some(&KeySetFiles(set).content()) == as_read);
        Ok(set.and_then(|set| MirroredKeys::stored_in(&set).ok()))
    }
}

/// A mirror has no signer Secret, and no file with a single key.
fn verifier(pod: Pod) -> Option<Pod> {
    let verifies = Some(Intake { is_single_key: false, ..pod.verifies? });
    Some(Pod { verifies, signs: None, ..pod })
}
