//! A verifier's settings.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::claims::Rules;
use super::key_set::KeyRules;
use super::live_keys::{LiveKeys, Loader};
use super::source::{Source, http};
use super::web::Carrier;
use super::{Algorithm, Error, KeySource, Verifier};

/// The settings of a [`Verifier`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    source: KeySource,
    client: http::Client,
    key_rules: KeyRules,
    x5c_ca_file: Option<PathBuf>,
    refresh_every: Option<Duration>,
    pub(super) rules: Rules,
    carrier: Carrier,
}

impl Builder {
    pub(super) fn new(source: KeySource) -> Self {
        Self {
            source,
            client: http::Client::default(),
            key_rules: KeyRules::default(),
            x5c_ca_file: None,
            refresh_every: None,
            rules: Rules::default(),
            carrier: Carrier::Authorization,
        }
    }

    /// Requires this `iss`, byte for byte. Default: any, or that of [`KeySource::issuer`].
    pub fn issuer(mut self, issuer: impl Into<String>) -> Self {
        self.rules.issuer = Some(issuer.into());
        self
    }

    /// Requires `aud` to hold this audience, or one from another call. Default: any.
    pub fn audience(mut self, audience: impl Into<String>) -> Self {
        self.rules.audiences.push(audience.into());
        self
    }

    /// Allows only this algorithm, and those from other calls.
    ///
    /// By default a key verifies the algorithm that its JWK or its curve names, and an RSA key that
    /// names none verifies RS256. A key that names one never verifies another.
    pub fn algorithm(mut self, algorithm: Algorithm) -> Self {
        self.key_rules.algorithms.push(algorithm);
        self
    }

    /// Refuses a token whose `iat` is longer ago than this. Default: only `exp` counts.
    pub fn max_age(mut self, age: Duration) -> Self {
        self.rules.max_age = Some(age);
        self
    }

    /// How far the signer's clock may be from this one. Default: 60 seconds.
    pub fn clock_skew(mut self, skew: Duration) -> Self {
        self.rules.clock_skew = skew;
        self
    }

    /// Gives the members of a group one more role. Each group is also a role of its own name.
    pub fn map_group(mut self, group: impl Into<String>, role: impl Into<String>) -> Self {
        self.rules.mapped_roles.push((group.into(), role.into()));
        self
    }

    /// Has a [`Guard`](super::Guard) take the token from this cookie, not from `Authorization`.
    pub fn cookie(mut self, name: impl Into<String>) -> Self {
        self.carrier = Carrier::Cookie(name.into().into());
        self
    }

    /// How often the source is read. Default: 2 seconds for a file, 30 for a URL.
    pub fn refresh_every(mut self, interval: Duration) -> Self {
        self.refresh_every = Some(interval);
        self
    }

    /// Trusts the authorities in this file for HTTPS, in place of the system's.
    pub fn tls_ca_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.client.ca_file = Some(path.into());
        self
    }

    /// Uses a key only if its `x5c` is valid and chains to an authority in this file.
    pub fn x5c_ca_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.x5c_ca_file = Some(path.into());
        self
    }

    /// Lets RSA keys of 1024 bits or more verify RS256 and RS512. MicroProfile JWT requires that
    /// size, but it is too weak for anything new.
    pub fn allow_rsa_1024(mut self) -> Self {
        self.key_rules.allow_rsa_1024 = true;
        self
    }

    /// Takes a set of several keys that do not each have a `kid`. A token that names none of the others is
    /// tried against each of those. MicroProfile JWT refuses such a set.
    pub fn allow_keys_without_kid(mut self) -> Self {
        self.key_rules.allow_keys_without_kid = true;
        self
    }

    /// Takes a token whatever it says of its caller. MicroProfile JWT wants a name that is a string.
    ///
    /// A number then gives its digits as [`Caller::name`](super::Caller::name), and a token with no name gives
    /// an empty one. `groups` and `scope` of another type than strings grant nothing.
    pub fn allow_unnamed_caller(mut self) -> Self {
        self.rules.allow_unnamed_caller = true;
        self
    }

    /// Reads the keys. Fails if they cannot be read, if one is private, or if none is usable.
    pub async fn build(self) -> Result<Verifier, Error> {
        let Self { source, client, key_rules, x5c_ca_file, refresh_every, mut rules, carrier } =
            self;
        if refresh_every == Some(Duration::ZERO) {
            return Err(Error::new("refresh_every must be longer than zero"));
        }
        let source = source.resolve()?;
        if let Source::Issuer(issuer) = &source {
            rules.issuer.get_or_insert_with(|| issuer.name().into());
        }
        let loader = Loader { source, client, rules: key_rules, x5c_ca_file };
        let keys = LiveKeys::start(loader, refresh_every).await?;
        Ok(Verifier { keys, rules: Arc::new(rules), carrier })
    }
}
