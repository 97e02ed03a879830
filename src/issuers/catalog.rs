//! Every TokenIssuer and client Secret in scope, watched.

use std::collections::BTreeSet;
use std::{sync::Arc, time::Duration};

use itertools::Itertools as _;
use kube::Client;
use parking_lot::RwLock;
use tokio::task::block_in_place;

use super::directory::{Conflict, Directory};
use super::secret_watches::SecretWatches;
use super::{AllowedUrls, Entry, Issuer};
use crate::api::{ObjectKey, UncheckedIssuer};
use crate::runtime::{Cache, Scope, Selection};

/// Checking the keys and claims of a spec that is larger may take long enough to delay requests.
const LARGE_BYTES: usize = 32 * 1024;

pub struct Catalog {
    entries: Cache<Entry>,
    directory: Arc<RwLock<Directory>>,
    pub secrets: Arc<SecretWatches>,
    allowed_urls: Arc<AllowedUrls>,
    /// The one that Keywheel is installed in.
    own_namespace: String,
}

/// What a change in the cluster may have affected.
pub enum Change<'a> {
    /// This TokenIssuer's status.
    Issuer(&'a ObjectKey),
    /// Which issuer this SigningKey has.
    SigningKey(&'a ObjectKey),
}

impl Catalog {
    /// `heartbeat` is as for [`Selection::heartbeat`]. `on_change` must not block.
    pub fn watch(
        client: &Client,
        scope: &Scope,
        allowed_urls: AllowedUrls,
        heartbeat: Duration,
        on_change: impl Fn(Change) + Clone + Send + Sync + 'static,
    ) -> Self {
        let (allowed_urls, directory) =
            (Arc::new(allowed_urls), Arc::<RwLock<Directory>>::default());
        let secrets = SecretWatches::watch(client, scope, heartbeat, {
            let on_change = on_change.clone();
            move |issuer| on_change(Change::Issuer(issuer))
        });
        let digest = {
            let allowed_urls = allowed_urls.clone();
            move |object: UncheckedIssuer| {
                let read = || Some(Entry::new(&object, &allowed_urls));
                if object.spec_json().len() > LARGE_BYTES { block_in_place(read) } else { read() }
            }
        };
        let selection = Selection::default().heartbeat(heartbeat);
        let entries = Cache::watch(scope.apis(client), &selection, digest, {
            let (directory, secrets) = (directory.clone(), secrets.clone());
            move |key, old, new| {
                let (old, new) = (servable(old), servable(new));
                secrets.update(key, &secrets_of(old), &secrets_of(new));
                move_reservation(&mut directory.write(), old, new, &on_change);
                on_change(Change::Issuer(key));
            }
        });
        Self {
            entries,
            directory,
            secrets,
            allowed_urls,
            own_namespace: client.default_namespace().into(),
        }
    }

    pub async fn loaded(&self) {
        self.entries.loaded().await;
        self.secrets.labelled.loaded().await;
    }

    pub async fn loaded_without_secrets(&self) {
        self.entries.loaded().await;
    }

    /// How long ago all of it was last known to be current. `None` until it has loaded.
    pub fn age(&self) -> Option<Duration> {
        Some(self.entries.age()?.max(self.secrets.labelled.age()?))
    }

    /// The same for one namespace alone.
    pub fn age_in(&self, namespace: &str) -> Option<Duration> {
        Some(self.entries.age_in(namespace)?.max(self.secrets.labelled.age_in(namespace)?))
    }

    pub fn entry(&self, issuer: &ObjectKey) -> Option<Arc<Entry>> {
        self.entries.get(issuer)
    }

    pub fn names(&self) -> impl Iterator<Item = ObjectKey> {
        self.entries.all().into_iter().map(|(name, _)| name)
    }

    /// Every SigningKey that an issuer names.
    pub fn signing_keys(&self) -> impl Iterator<Item = ObjectKey> {
        let entries = self.entries.all().into_iter();
        entries.filter_map(|(_, entry)| {
            Some(servable(Some(&entry))?.reservation.signing_key().clone())
        })
    }

    pub fn conflict(&self, issuer: &Issuer) -> Option<Conflict> {
        self.directory.read().conflict(&issuer.reservation)
    }

    /// Every TokenIssuer that names this SigningKey.
    pub fn issuers_of(&self, signing_key: &ObjectKey) -> Vec<ObjectKey> {
        self.directory.read().issuers_of(signing_key).cloned().collect()
    }

    /// Every TokenIssuer with a federated client that names this KeyMirror.
    pub fn issuers_trusting(&self, mirror: &ObjectKey) -> impl Iterator<Item = ObjectKey> {
        let names_it =
            |entry: &Entry| servable(Some(entry)).is_some_and(|it| it.mirrors.contains(mirror));
        let entries = self.entries.in_namespace(&mirror.namespace).into_iter();
        entries.filter_map(move |(name, entry)| names_it(&entry).then_some(name))
    }

    /// The KeyMirror whose confirmed keys a request for `path` at `host` asks for. It may not exist.
    pub fn mirror_at(&self, host: &str, path: &str) -> Option<ObjectKey> {
        self.allowed_urls.mirror_at(host, path)
    }

    /// The issuer that a request for `path` at `host` reaches.
    pub fn served_at(&self, host: &str, path: &str) -> Option<Arc<Issuer>> {
        // Clients append to a URL that ends in a slash, and so double it.
        let (path, has_slash) = path.strip_suffix('/').map_or((path, false), |path| (path, true));
        let location = self.allowed_urls.locate(host, path);
        let by_url = self.served(|directory| directory.first_at(&location));
        let by_url = by_url.filter(|issuer| *issuer.reservation.url.location() == location);
        let by_name = || {
            let name = self.allowed_urls.issuer_named_by(host, path, &self.own_namespace)?;
            self.unrivalled(&self.directory.read(), &name)
        };
        by_url
            .or_else(by_name)
            .filter(|issuer| !has_slash || issuer.reservation.url.as_str().ends_with('/'))
    }

    /// The issuer that this SigningKey is published under.
    pub fn served_for(&self, signing_key: &ObjectKey) -> Option<Arc<Issuer>> {
        let issuer = self.served(|directory| directory.first_for(signing_key))?;
        (issuer.reservation.signing_key() == signing_key).then_some(issuer)
    }

    /// The directory trails the entries for an instant, so callers check what they are given.
    fn served(&self, choose: impl Fn(&Directory) -> Option<&ObjectKey>) -> Option<Arc<Issuer>> {
        let directory = self.directory.read();
        self.unrivalled(&directory, choose(&directory)?)
    }

    fn unrivalled(&self, directory: &Directory, name: &ObjectKey) -> Option<Arc<Issuer>> {
        let issuer = self.entries.get(name)?.issuer.as_ref().ok()?.clone();
        directory.conflict(&issuer.reservation).is_none().then_some(issuer)
    }
}

fn servable(entry: Option<&Entry>) -> Option<&Issuer> {
    entry?.issuer.as_deref().ok()
}

fn secrets_of(issuer: Option<&Issuer>) -> BTreeSet<&ObjectKey> {
    issuer.into_iter().flat_map(Issuer::secrets).collect()
}

fn move_reservation(
    directory: &mut Directory,
    old: Option<&Issuer>,
    new: Option<&Issuer>,
    on_change: impl Fn(Change),
) {
    let [old, new] = [old, new].map(|issuer| issuer.map(|issuer| &issuer.reservation));
    if old == new {
        return;
    }
    let reservations = || old.into_iter().chain(new);
    let holders = |directory: &Directory| {
        reservations().flat_map(|it| directory.holders(it).map(Option::<&_>::cloned)).collect_vec()
    };
    let before = holders(directory);
    directory.update(old, new);
    // Otherwise each of a thousand rivals would cause a pass over all the others.
    let has_changed_hands = holders(directory) != before;
    for reservation in reservations() {
        on_change(Change::SigningKey(reservation.signing_key()));
        if has_changed_hands {
            for (issuer, signing_key) in directory.rivals(reservation) {
                on_change(Change::Issuer(issuer));
                on_change(Change::SigningKey(signing_key));
            }
        }
    }
}
