//! A TokenIssuer's status, from what was found out about it. No I/O.

use std::sync::Arc;

use jiff::Timestamp;

use crate::api::conditions::{Finding, Health, Reason};
use crate::api::{Duration, ObjectKey, SigningKey, TokenIssuerStatus};
use crate::issuers::{Conflict, Endpoint, Entry, Issuer, LEAST_LENGTH};
use crate::outputs::LifetimeLimits;

/// How many clients a message names.
const MOST_NAMED: usize = 3;

pub enum Evidence<'a> {
    Unserved(Finding),
    Served {
        issuer: &'a Issuer,
        key: Option<Arc<SigningKey>>,
        /// Whether it has, or once had, keys to serve. `None` if that could not be read.
        has_served: Option<bool>,
        faults: Vec<Fault>,
        short_secrets: Vec<ShortSecret<'a>>,
    },
}

impl Evidence<'_> {
    /// Whether something is wrong that trying again may mend.
    pub fn may_pass(&self) -> bool {
        let Self::Served { has_served, faults, .. } = self else { return false };
        has_served.is_none() || faults.iter().any(|fault| fault.is_transient)
    }
}

/// Why one client cannot get tokens.
pub struct Fault {
    pub client: String,
    pub cause: String,
    pub is_transient: bool,
}

pub struct ShortSecret<'a> {
    pub client: &'a str,
    pub secret: &'a str,
    pub entry: &'static str,
}

pub fn lost(issuer: &Issuer, conflict: &Conflict) -> Finding {
    match conflict {
        Conflict::Url(older) => Finding::new(
            Reason::UrlTaken,
            format!(
                "the older TokenIssuer {older} claims the URL {}: change spec.issuer, or delete one of the two",
                issuer.reservation.url
            ),
        ),
        Conflict::Key(older) => Finding::new(
            Reason::KeyTaken,
            format!(
                "the older TokenIssuer {older} claims the SigningKey {}, and a key has one issuer: name \
                 another in spec.signingKeyRef, or add these clients to that TokenIssuer",
                issuer.reservation.signing_key().name
            ),
        ),
    }
}

pub fn health(evidence: &Evidence) -> Health {
    let (issuer, key, faults) = match evidence {
        Evidence::Unserved(cause) => return Health::Stalled(cause.clone()),
        Evidence::Served { issuer, key, faults, .. } => (issuer, key, faults),
    };
    let name = issuer.reservation.signing_key();
    let Some(key) = key else {
        let message =
            format!("there is no SigningKey {name}: create it, or correct spec.signingKeyRef");
        return Health::Failing(Finding::new(Reason::KeyMissing, message));
    };
    if !has_active_key(key) {
        let message = format!("SigningKey {name} has no Active key yet: its own status says why");
        return Health::Failing(Finding::new(Reason::KeyNotReady, message));
    }
    let (url, lifetime) = (&issuer.reservation.url, lifetime(issuer, key));
    let ready = if lifetime < issuer.token_lifetime {
        let message = format!(
            "serving {url}, but tokenLifetime {} is capped at {lifetime}, the maxTokenLifetime of SigningKey {name}",
            issuer.token_lifetime
        );
        Finding::new(Reason::LifetimeCapped, message)
    } else {
        Finding::new(Reason::Serving, format!("serving {url}"))
    };
    // Its keys are still served.
    let unable_to_sign = key.status.as_ref().and_then(|status| status.why_nothing_signs());
    if let Some((cause, _)) = unable_to_sign.filter(|_| !issuer.clients.is_empty()) {
        let message = format!("SigningKey {name} cannot sign ({cause}): its own status says why");
        return Health::Degraded { ready, cause: Finding::new(Reason::KeyNotReady, message) };
    }
    if faults.is_empty() {
        return Health::Ready(ready);
    }
    Health::Degraded { ready, cause: unusable(faults) }
}

pub fn warning(name: &ObjectKey, evidence: &Evidence) -> Option<Finding> {
    let Evidence::Served { short_secrets, .. } = evidence else { return None };
    let describe = |ShortSecret { client, secret, entry }: &ShortSecret| {
        format!("{client} ({entry} in Secret {secret})")
    };
    let message = format!(
        "these clients of TokenIssuer {} have a secret of under {LEAST_LENGTH} characters, which could be \
         guessed: {}. Replace each with one from `openssl rand -hex 32`",
        name.name,
        first_few(short_secrets, describe)
    );
    (!short_secrets.is_empty()).then(|| Finding::new(Reason::ShortSecret, message))
}

pub fn status(
    entry: &Entry,
    evidence: &Evidence,
    health: &Health,
    warning: Option<&Finding>,
    now: Timestamp,
) -> TokenIssuerStatus {
    let mut status = TokenIssuerStatus {
        observed_generation: entry.generation,
        conditions: health.conditions(&entry.status.conditions, entry.generation, now),
        has_served: entry.status.has_served,
        warnings: warning.into_iter().map(Into::into).collect(),
        ..TokenIssuerStatus::default()
    };
    if let Evidence::Served { issuer, key, has_served, .. } = evidence {
        status.has_served = has_served.or(status.has_served);
        let url = &issuer.reservation.url;
        status.issuer = Some(url.to_string());
        status.jwks_uri = Some(url.endpoint(Endpoint::Jwks));
        status.token_endpoint = Some(url.endpoint(Endpoint::Token));
        status.sign_endpoint = Some(url.endpoint(Endpoint::Sign));
        status.token_lifetime = key.as_ref().map(|key| lifetime(issuer, key).to_string());
    }
    status
}

pub fn has_active_key(key: &SigningKey) -> bool {
    key.status.as_ref().is_some_and(|status| status.active_kid.is_some())
}

fn lifetime(issuer: &Issuer, key: &SigningKey) -> Duration {
    let spec = Some(key.spec.rotation.max_token_lifetime);
    LifetimeLimits { spec, signer: None }.cap(issuer.token_lifetime)
}

fn unusable(faults: &[Fault]) -> Finding {
    let describe =
        |fault: &Fault| format!("client {} gets no tokens: {}", fault.client, fault.cause);
    Finding::new(Reason::ClientUnusable, first_few(faults, describe))
}

fn first_few<T>(clients: &[T], describe: impl Fn(&T) -> String) -> String {
    let mut parts: Vec<_> = clients.iter().take(MOST_NAMED).map(describe).collect();
    if clients.len() > MOST_NAMED {
        parts.push(format!("and {} more", clients.len() - MOST_NAMED));
    }
    parts.join("; ")
}
