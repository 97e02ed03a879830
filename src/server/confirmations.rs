//! Each KeyMirror's `confirmed.json`, rendered when it is first asked for after a change.

use std::collections::BTreeMap;

use http::{StatusCode, request::Parts};
use parking_lot::Mutex;

use super::document::{Document, Reply, error, unavailable};
use super::view::View;
use crate::api::ObjectKey;
use crate::issuers::MirrorWatches;
use crate::outputs::render_confirmed;

/// In seconds. A rotation or a revocation elsewhere waits for this document.
const MAX_AGE: u64 = 1;

#[derive(Default)]
pub struct Confirmations(Mutex<BTreeMap<ObjectKey, Document>>);

impl Confirmations {
    /// To be called once the watches have a change to a KeyMirror or its set.
    pub fn forget(&self, mirror: &ObjectKey) {
        self.0.lock().remove(mirror);
    }

    pub fn answer(&self, view: &View, mirror: &ObjectKey, head: &Parts) -> Reply {
        let (namespace, max_age) = (&mirror.namespace, view.oldest_for_other_clusters());
        let is_in_scope = view.catalog.age_in(namespace).is_some();
        if is_in_scope && !view.mirrors.is_current_in(namespace, max_age) {
            return unavailable("this replica has no current view of KeyMirrors: its log says why");
        }
        if view.mirrors.mirror(mirror).is_none() {
            let advice = "there is no such KeyMirror: the status of one has its confirmUrl";
            return error(StatusCode::NOT_FOUND, "not_found", advice);
        }
        match self.document(&view.mirrors, mirror) {
            Some(document) => document.reply(&head.method, &head.headers),
            None => unavailable("this KeyMirror has no keys: its status says why"),
        }
    }

    /// The watches are read under the lock, so that no document is stored after the change that outdates it.
    fn document(&self, watches: &MirrorWatches, name: &ObjectKey) -> Option<Document> {
        let mut documents = self.0.lock();
        if let Some(document) = documents.get(name) {
            return Some(document.clone());
        }
        let (mirror, set) = (watches.mirror(name)?, watches.set_of(name)?);
        let json = render_confirmed(&set.published, set.revision, &mirror.status);
        Some(documents.entry(name.clone()).or_insert(Document::new(json, MAX_AGE)).clone())
    }
}
