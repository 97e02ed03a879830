//! A TokenIssuer, checked and parsed once for each change.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use aws_lc_rs::digest::{Digest, SHA256, digest};
use k8s_openapi::api::core::v1::ObjectReference;
use kube::Resource;

use super::accounts::{Accounts, USER_PREFIX};
use super::allowed_urls::AllowedUrls;
use super::client::{Client, Credential};
use super::directory::Reservation;
use crate::api::conditions::{Finding, Reason};
use crate::api::token_issuer_client::ClientSpec;
use crate::api::{Duration, ObjectKey, TokenIssuerStatus, UncheckedIssuer};

/// What is kept of one version of a TokenIssuer.
pub struct Entry {
    pub reference: ObjectReference,
    pub version: Option<String>,
    pub generation: Option<i64>,
    pub status: TokenIssuerStatus,
    /// An error says why the spec cannot be served at all.
    pub issuer: Result<Arc<Issuer>, Finding>,
    /// After a restore of etcd, a version may be given out again for another spec.
    spec_hash: Digest,
}

pub struct Issuer {
    pub reservation: Reservation,
    pub signer_secret: ObjectKey,
    pub token_lifetime: Duration,
    pub clients: BTreeMap<String, Client>,
    /// The KeyMirrors of its federated clients.
    pub mirrors: BTreeSet<ObjectKey>,
    /// Those of unusable clients too, or a mistake in one would give its account what `*` grants.
    named_accounts: BTreeSet<String>,
}

impl Entry {
    pub(super) fn new(object: &UncheckedIssuer, allowed_urls: &AllowedUrls) -> Self {
        Self {
            reference: object.object_ref(&()),
            version: object.metadata.resource_version.clone(),
            generation: object.metadata.generation,
            status: object.status(),
            issuer: Issuer::new(object, allowed_urls).map(Into::into),
            spec_hash: digest(&SHA256, object.spec_json().as_bytes()),
        }
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        (&self.reference, &self.version) == (&other.reference, &other.version)
            && self.spec_hash.as_ref() == other.spec_hash.as_ref()
    }
}

impl Issuer {
    pub fn new(object: &UncheckedIssuer, allowed_urls: &AllowedUrls) -> Result<Self, Finding> {
        let key = ObjectKey::of(&object.metadata);
        let unreadable = |error: serde_json::Error| {
            Finding::new(Reason::InvalidSpec, format!("the spec cannot be read: {error}"))
        };
        let spec = object.spec().map_err(unreadable)?;
        let url = allowed_urls
            .url_of(&key, spec.issuer.as_deref())
            .map_err(|refusal| Finding::new(Reason::UrlNotGranted, refusal.to_string()))?;
        let client = |spec: ClientSpec| {
            let id = spec.id.clone();
            Ok((id, Client::new(spec, &key.namespace).map_err(unreadable)?))
        };
        let reservation = Reservation::new(object, url, &spec.signing_key_ref.name);
        let named_account = |client: &ClientSpec| {
            let accounts = Accounts::new(client.auth.service_account.as_ref()?, &key.namespace);
            accounts.only_one().map(str::to_owned)
        };
        let mirror = |client: &ClientSpec| {
            Some(ObjectKey::new(&key.namespace, &client.auth.federated.as_ref()?.mirror))
        };
        Ok(Self {
            mirrors: spec.clients.iter().filter_map(mirror).collect(),
            named_accounts: spec.clients.iter().filter_map(named_account).collect(),
            signer_secret: ObjectKey::new(&key.namespace, reservation.signing_key().signer_name()),
            reservation,
            token_lifetime: spec.token_lifetime,
            clients: spec.clients.into_iter().map(client).collect::<Result<_, _>>()?,
        })
    }

    pub fn namespace(&self) -> &str {
        &self.reservation.signing_key().namespace
    }

    /// Whether an entry that names this account keeps it from acting as a client that is for its whole namespace.
    /// A client's id counts, as that client's tokens have the `sub` that the account's would.
    pub fn excludes(&self, account: &str, client: &Client) -> bool {
        client.credential.is_for_many()
            && (self.named_accounts.contains(account) || self.clients.contains_key(account))
    }

    /// Whether the token endpoint gives out this `sub`, or would once a whole namespace is granted.
    pub fn reserves_subject(&self, subject: &str) -> bool {
        subject.starts_with(USER_PREFIX) || self.clients.contains_key(subject)
    }

    /// The Secrets that its clients authenticate with.
    pub(super) fn secrets(&self) -> impl Iterator<Item = &ObjectKey> {
        self.clients.values().filter_map(|client| match &client.credential {
            Credential::Secret(secret) => Some(secret),
            _ => None,
        })
    }
}
