//! Where a mirror's keys come from: its spec, a JWKS URL, or the URL that an issuer's discovery names.

use std::sync::Arc;

use jiff::Timestamp;
use serde::Deserialize;
use url::Url;

use super::KeyMirrors;
use crate::api::conditions::Reason;
use crate::api::key_mirror::KeyMirrorSpec;
use crate::api::{Json, ObjectKey};
use crate::controller::outbound::{Document, Fault, Latest, Poll, Request, Source, Trust};
use crate::keys::encoding;
use crate::outputs::{MirroredKeys, hash_of};

const DISCOVERY: &str = "/.well-known/openid-configuration";

/// The source of one version of a spec.
pub struct Feed {
    /// A hash of the fields that it was made from.
    spec: u64,
    supply: Supply,
}

enum Supply {
    /// Known without any request.
    Fixed(Result<Arc<MirroredKeys>, Fault>),
    Polled(Poll<MirroredKeys>),
}

struct Remote {
    request: Request,
    issuer: Option<String>,
    /// Of the keys, or of the discovery document.
    url: Url,
    discovery: Option<Document<Url>>,
    keys: Document<MirroredKeys>,
}

#[derive(Deserialize)]
struct Discovered {
    issuer: String,
    jwks_uri: String,
}

impl Feed {
    /// The one in `slot`, unless it was made for another spec.
    pub fn keep<'a>(
        slot: &'a mut Option<Self>,
        mirrors: &KeyMirrors,
        key: &ObjectKey,
        spec: &KeyMirrorSpec,
    ) -> &'a Self {
        let KeyMirrorSpec { issuer, jwks_uri, jwks, ca, interval, publish: _ } = spec;
        let hash =
            hash_of((issuer, jwks_uri, jwks.as_ref().map(Json::text), ca, interval.as_secs()));
        slot.take_if(|feed| feed.spec != hash);
        slot.get_or_insert_with(|| Self { spec: hash, supply: Supply::start(mirrors, key, spec) })
    }

    pub fn latest(&self) -> Latest<MirroredKeys> {
        let now = Timestamp::now();
        match &self.supply {
            Supply::Fixed(Ok(keys)) => {
                Latest { good: Some((now, keys.clone())), answered_at: now, failure: None }
            }
            Supply::Fixed(Err(fault)) => {
                Latest { good: None, answered_at: now, failure: Some((now, fault.clone())) }
            }
            Supply::Polled(poll) => poll.latest(),
        }
    }

    pub fn hurry(&self) {
        if let Supply::Polled(poll) = &self.supply {
            poll.hurry();
        }
    }
}

impl Supply {
    fn start(mirrors: &KeyMirrors, key: &ObjectKey, spec: &KeyMirrorSpec) -> Self {
        if let Some(jwks) = &spec.jwks {
            return Self::Fixed(fixed_keys(jwks, spec.issuer.as_deref()).map(Arc::new));
        }
        let remote = match Remote::new(mirrors, key, spec) {
            Ok(remote) => remote,
            Err(fault) => return Self::Fixed(Err(fault)),
        };
        let (queue, key) = (mirrors.queue.clone(), key.clone());
        Self::Polled(Poll::start(remote, spec.interval.into(), move |old, new| {
            // A key that has gone may have been revoked.
            let is_removal = old
                .zip(new)
                .is_some_and(|(old, new)| old.ids.iter().any(|it| !new.ids.contains(it)));
            if is_removal { queue.push_urgent(key.clone()) } else { queue.push(key.clone()) }
        }))
    }
}

impl Remote {
    fn new(mirrors: &KeyMirrors, key: &ObjectKey, spec: &KeyMirrorSpec) -> Result<Self, Fault> {
        let (field, url) = match (&spec.jwks_uri, spec.issuer.as_deref().unwrap_or_default()) {
            (Some(url), _) => ("spec.jwksUri", url.clone()),
            (None, issuer) => {
                ("spec.issuer", format!("{}{DISCOVERY}", issuer.trim_end_matches('/')))
            }
        };
        let request = Request {
            outbound: mirrors.shared.outbound.clone(),
            namespace: key.namespace.clone(),
            trust: spec.ca.as_deref().map_or(Trust::Public, |ca| Trust::Only(ca.into())),
            ca_field: "spec.ca",
            revalidates: true,
        };
        Ok(Self {
            request,
            issuer: spec.issuer.clone(),
            url: url.parse().map_err(|cause| invalid(field, cause))?,
            discovery: spec.jwks_uri.is_none().then(Document::default),
            keys: Document::default(),
        })
    }
}

impl Source for Remote {
    type Value = MirroredKeys;

    async fn ask(&mut self) -> Result<Arc<MirroredKeys>, Fault> {
        let Self { request, issuer, url, discovery, keys } = self;
        let choose = |body: &[u8]| {
            let chosen = MirroredKeys::choose_from_reply(body, issuer.as_deref());
            chosen.map_err(|cause| Fault::new(Reason::KeysRefused, cause.to_string()))
        };
        let Some(discovery) = discovery else {
            return keys.fetch(request, url, choose).await.map_err(|it| it.of(url.as_str()));
        };
        let read = |body: &[u8]| jwks_uri(body, issuer.as_deref().unwrap_or_default(), url);
        let found = discovery.fetch(request, url, read).await.map_err(|it| it.of(url.as_str()))?;
        keys.fetch(request, &found, choose)
            .await
            .map_err(|it| it.of(&format!("the jwks_uri of {url}")))
    }
}

/// These are typed or pasted, so a damaged key is a mistake. Leaving it out would reject its tokens.
fn fixed_keys(jwks: &Json, issuer: Option<&str>) -> Result<MirroredKeys, Fault> {
    let keys = MirroredKeys::choose(jwks.text().as_bytes(), issuer)
        .map_err(|cause| invalid("spec.jwks", cause))?;
    match keys.damaged() {
        Some((place, cause)) => Err(invalid(&format!("key {place} of spec.jwks"), cause)),
        None => Ok(keys),
    }
}

fn jwks_uri(document: &[u8], issuer: &str, from: &Url) -> Result<Url, Fault> {
    let Discovered { issuer: named, jwks_uri } = encoding::json(document).map_err(|_| {
        Fault::failed("the reply is no discovery document with an issuer and a jwks_uri; check spec.issuer, or set spec.jwksUri")
    })?;
    // OIDC Discovery, section 4.3: else one issuer could answer for another.
    if named != issuer {
        let cause = match named.trim_end_matches('/') == issuer.trim_end_matches('/') {
            true if named.ends_with('/') => "its issuer ends in a slash; add that to spec.issuer",
            true => "its issuer does not end in a slash; take that off spec.issuer",
            false if named.contains("{tenantid}") => {
                "it is for all tenants of Entra; set spec.issuer to your own tenant's URL"
            }
            false => {
                "it names another issuer; set spec.issuer to that one, and if that is not where the keys can be fetched, set spec.jwksUri too"
            }
        };
        return Err(Fault::new(Reason::IssuerMismatch, cause));
    }
    let url = Url::parse(&jwks_uri).ok().filter(|url| url.as_str().len() <= 2048);
    match url.ok_or_else(|| Fault::failed("its jwks_uri is no URL; set spec.jwksUri"))? {
        url if from.scheme() == "https" && url.scheme() != "https" => {
            Err(Fault::failed("its jwks_uri is not https, though the issuer is; set spec.jwksUri"))
        }
        url => Ok(url),
    }
}

fn invalid(field: &str, cause: impl std::fmt::Display) -> Fault {
    Fault::new(Reason::InvalidSpec, format!("{field} is not usable: {cause}"))
}
