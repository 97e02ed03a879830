//! `keywheel token`.

use std::collections::BTreeMap;

use anyhow::{Context as _, anyhow, bail, ensure};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::owner::status_of;
use super::requests::advise;
use super::target::{self, Target, why_unready};
use super::{phrases, terminal};
use crate::api::names::{annotation, file, is_managed};
use crate::api::{Duration, ObjectKey};
use crate::backends::{self, Backends, Role, Signer};
use crate::keys::issued_at;
use crate::outputs::{KeySetFiles, LifetimeLimits, SignerFiles, SignerSource};
use crate::rotation::{FaultKind, Home};
use crate::runtime::Connection;

const DEFAULT_LIFETIME: Duration = Duration::from_secs(900);

const NOT_FOR_MIRRORS: &str = "It cannot sign: get a token from that issuer";

pub const EXAMPLES: &str = r#"Examples:
  keywheel token payments -n auth --subject alice --audience wallet
  keywheel token payments -n auth --subject alice --claim limit=2500 --claim 'groups=["Debtor"]'
  keywheel token payments -n auth --subject alice --backends backends.yaml    # for a key in Vault"#;

#[derive(clap::Args)]
pub struct Options {
    /// The SigningKey
    #[arg(value_parser = target::name)]
    name: String,
    /// The `sub` claim
    #[arg(long, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    subject: String,
    /// The `aud` claim. May be repeated
    #[arg(long)]
    audience: Vec<String>,
    /// Another claim: JSON if VALUE is JSON, else a string. May be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = claim)]
    claim: Vec<Claim>,
    /// How long the token is valid [default: 15m, or the key's maxTokenLifetime if that is less]
    #[arg(long, value_name = "DURATION")]
    lifetime: Option<Duration>,
    #[command(flatten)]
    backends: backends::Options,
}

/// The value is kept as it was written, so that a long number loses no digit.
type Claim = (String, Box<RawValue>);

pub async fn run(options: Options, connection: Connection) -> anyhow::Result<()> {
    let target = Target::new(&options.name, &connection).await?;
    let secret = signer_secret(&target).await?;
    let (source, signer_limit) = read_signer(&secret).with_context(|| {
        let (name, status) = (ObjectKey::of(&secret.metadata), target.command("status"));
        format!("Secret {name} is damaged; {status} shows why Keywheel has not repaired it")
    })?;
    let signer = signer(&target, &source, &options.backends)?;
    let key_set = target.key_set().await.map_err(advise)?;
    let key_set = key_set.as_ref().map(KeySetFiles);
    let spec_limit = key_set.and_then(KeySetFiles::max_token_lifetime);
    let longest =
        LifetimeLimits { spec: spec_limit, signer: Some(signer_limit) }.cap(Duration::MAX);
    let lifetime = options.lifetime.unwrap_or(DEFAULT_LIFETIME.min(longest));
    ensure!(
        (1..=longest.as_secs()).contains(&lifetime.as_secs()),
        "--lifetime must be from 1s to {longest}, the maxTokenLifetime of SigningKey {}: a longer \
         token could outlive its key",
        target.key
    );
    let issuer = key_set.and_then(KeySetFiles::issuer);
    let claims = claims(options, issuer, lifetime)?;
    if !claims.contains_key("iss") {
        terminal::note(&format!(
            "This token has no iss, as SigningKey {} has no TokenIssuer. If your services require one, \
             add --claim iss=VALUE.",
            target.key
        ));
    }
    let token = signer.sign_jwt("JWT", &serde_json::to_vec(&claims)?).await;
    terminal::print(&token.with_context(|| format!("cannot sign for SigningKey {}", target.key))?)
}

/// The cluster gives only a backend's name. Its address comes from the user's file, since their credentials go there.
fn signer(
    target: &Target,
    source: &SignerSource,
    file: &backends::Options,
) -> anyhow::Result<Signer> {
    let key = &target.key;
    let backend = match source {
        SignerSource::Jwk(jwk) => return Ok(Signer::Here(jwk.signer()?)),
        SignerSource::Reference(reference) => match &reference.home {
            Home::Backend { handle, .. } => &handle.backend,
            Home::Secret | Home::Placeholder => bail!(
                "nothing can sign for SigningKey {key} until its backend has made a key: see {}",
                target.command("status")
            ),
        },
    };
    ensure!(
        file.backends.is_some(),
        "the private key of SigningKey {key} is in backend {backend:?}. Sign there with your own credentials, by \
         --backends FILE; or get a token from its TokenIssuer's /sign or /token"
    );
    Backends::load(file, Role::Server)?.signer(key, source).map_err(|fault| match fault.kind {
        FaultKind::NotGranted => anyhow!(
            "the file of --backends needs a backend {backend:?}, with {} in its namespaces",
            key.namespace
        ),
        _ => fault.into(),
    })
}

async fn signer_secret(target: &Target) -> anyhow::Result<Secret> {
    let found = target.api::<Secret>().get_opt(&target.key.signer_name()).await.map_err(advise)?;
    if let Some(secret) = found.filter(|secret| is_managed(&secret.metadata)) {
        return Ok(secret);
    }
    let key = &target.key;
    match why_unready(&status_of(&target.get(NOT_FOR_MIRRORS).await?)) {
        Some(cause) => bail!("SigningKey {key} has no signer Secret: {cause}"),
        None => bail!(
            "no controller has made the signer Secret of SigningKey {key} yet. {}",
            phrases::find_the_controller(&key.namespace)
        ),
    }
}

/// The key, and the longest token that its keyring has accounted for.
fn read_signer(secret: &Secret) -> anyhow::Result<(SignerSource, Duration)> {
    let files = SignerFiles(secret);
    let source = (files.source())
        .with_context(|| format!("it has no {}, and no sound {}", file::KEY_JWK, file::BACKEND))?;
    if let SignerSource::Jwk(jwk) = &source {
        jwk.signer()?;
    }
    let longest = (files.max_token_lifetime()).with_context(|| {
        format!("its {} annotation is missing or malformed", annotation::MAX_TOKEN_LIFETIME)
    })?;
    Ok((source, longest))
}

fn claims(
    options: Options,
    issuer: Option<&str>,
    lifetime: Duration,
) -> anyhow::Result<BTreeMap<String, Box<RawValue>>> {
    let mut claims = BTreeMap::new();
    for (name, value) in options.claim {
        ensure!(claims.insert(name.clone(), value).is_none(), "--claim {name} is given twice");
    }
    let now = u64::try_from(Timestamp::now().as_second())?;
    let expiry = now + lifetime.as_secs();
    let audience = match options.audience.as_slice() {
        [] => Value::Null,
        [one] => json!(one),
        several => json!(several),
    };
    let standard = [
        ("iss", json!(issuer)),
        ("sub", json!(options.subject)),
        ("aud", audience),
        ("iat", json!(issued_at(now, expiry))),
        ("exp", json!(expiry)),
        ("jti", json!(format!("{:032x}", fastrand::u128(..)))),
    ];
    for (name, value) in standard.into_iter().filter(|(_, value)| !value.is_null()) {
        claims.entry(name.to_owned()).or_insert(to_raw_value(&value)?);
    }
    Ok(claims)
}

fn claim(text: &str) -> anyhow::Result<Claim> {
    let (name, value) = (text.split_once('=').filter(|(name, _)| !name.is_empty()))
        .context("write it as NAME=VALUE")?;
    match name {
        "sub" => bail!("use --subject"),
        "aud" => bail!("use --audience"),
        "iat" | "exp" => bail!("use --lifetime"),
        _ => Ok((name.to_owned(), serde_json::from_str(value).or_else(|_| to_raw_value(value))?)),
    }
}
