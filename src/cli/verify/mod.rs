//! `keywheel verify`.

mod pasted;

use std::collections::BTreeMap;
use std::io::{IsTerminal as _, Read as _};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context as _, bail, ensure};
use serde_json::value::RawValue;

use super::terminal;
use crate::api::duration::Duration;
use crate::keys::encoding::MAX_FILE_BYTES;
use crate::keys::lives_longer;
use crate::verify::{Algorithm, Builder, KeySource, Verifier};

pub const EXAMPLES: &str = "\
Examples:
  keywheel verify --keys jwks.json --audience wallet < token.jwt
  keywheel verify --issuer https://id.example.com/auth/payments \"$TOKEN\"

Exit status: 0 for a valid token, 1 for an invalid one, 2 if the keys cannot be used.";

const INVALID_TOKEN: u8 = 1;
const UNUSABLE_KEYS: u8 = 2;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("source").required(true))]
pub struct Options {
    /// Public keys: a JWKS, a JWK, PEM or a certificate
    #[arg(long, value_name = "FILE|URL", group = "source")]
    keys: Option<PathBuf>,
    /// Take the keys from this issuer's discovery document, and require it as `iss`
    #[arg(long, value_name = "URL", group = "source")]
    issuer: Option<String>,
    /// With --keys, require this `iss`
    #[arg(long, value_name = "ISSUER", conflicts_with = "issuer")]
    iss: Option<String>,
    /// Require this audience; if repeated, any one of them
    #[arg(long)]
    audience: Vec<String>,
    /// How far the signer's clock may be from this one
    #[arg(long, value_name = "DURATION", default_value = "0s")]
    clock_skew: Duration,
    /// Trust this CA for HTTPS, in place of the system's
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// Use a key only if its x5c chains to this CA
    #[arg(long, value_name = "FILE")]
    x5c_ca: Option<PathBuf>,
    /// Accept RSA keys of 1024 bits, which are weak
    #[arg(long)]
    allow_rsa_1024: bool,
    /// The token or a whole token response, or - for standard input
    #[arg(default_value = "-")]
    token: String,
}

pub async fn run(options: Options) -> ExitCode {
    let (code, error) = match options.builder().build().await {
        Err(error) => (UNUSABLE_KEYS, error.into()),
        Ok(verifier) => match print_claims(&verifier, &options.token) {
            Ok(()) => return ExitCode::SUCCESS,
            Err(error) => (INVALID_TOKEN, error),
        },
    };
    terminal::report(&error);
    code.into()
}

impl Options {
    fn builder(&self) -> Builder {
        let source = match &self.keys {
            Some(location) => KeySource::location(location),
            None => KeySource::issuer(self.issuer.clone().unwrap_or_default()),
        };
        let skew = std::time::Duration::from_secs(self.clock_skew.as_secs());
        let mut builder = Verifier::builder(source).clock_skew(skew);
        // PEM cannot say which algorithm an RSA key is for. A JWK that does is still held to it.
        builder = Algorithm::ALL.into_iter().fold(builder, Builder::algorithm);
        // The question is whether the token is genuine, and not whether a service could use it.
        builder = builder.allow_unnamed_caller().allow_keys_without_kid();
        builder = self.audience.iter().fold(builder, Builder::audience);
        builder = self.iss.iter().fold(builder, Builder::issuer);
        builder = self.tls_ca.iter().fold(builder, Builder::tls_ca_file);
        builder = self.x5c_ca.iter().fold(builder, Builder::x5c_ca_file);
        if self.allow_rsa_1024 { builder.allow_rsa_1024() } else { builder }
    }
}

fn print_claims(verifier: &Verifier, argument: &str) -> anyhow::Result<()> {
    let given = if argument == "-" { standard_input()? } else { argument.into() };
    let token = pasted::token(&given).context("cannot read the token")?;
    if let Some(code) = pasted::refusal(&token) {
        bail!("the reply holds no token, but the error {code:?}: the server's log says why");
    }
    let caller = verifier.verify_without_refresh(&token).map_err(|error| {
        let is_file = argument != "-" && std::path::Path::new(argument).is_file();
        let advice = if is_file { "; to read a file, write `< FILE`" } else { "" };
        anyhow::anyhow!("{error}{advice}")
    })?;
    // Values are printed as signed, so that no number is rounded.
    let claims: BTreeMap<String, &RawValue> = caller.claims()?;
    if let Some(limit) = verifier.max_token_lifetime() {
        note_long_life(&claims, limit);
    }
    terminal::print(&serde_json::to_string_pretty(&claims)?.replace(['\t', '\r'], " "))
}

fn note_long_life(claims: &BTreeMap<String, &RawValue>, limit: u64) {
    let time = |name: &str| serde_json::from_str::<f64>(claims.get(name)?.get()).ok();
    let now = jiff::Timestamp::now().as_duration().as_secs_f64();
    if time("exp").is_some_and(|exp| lives_longer(time("iat"), exp, now, limit)) {
        terminal::note(&format!(
            "note: the token lives longer than its SigningKey's maxTokenLifetime, {}, so its key may be \
             unpublished before it expires. Have its signer make shorter tokens, or raise that setting",
            Duration::from_secs(limit)
        ));
    }
}

fn standard_input() -> anyhow::Result<Vec<u8>> {
    let input = std::io::stdin();
    ensure!(!input.is_terminal(), "there is no token; give it as an argument, or pipe it in");
    let mut bytes = Vec::new();
    let read = input.take(MAX_FILE_BYTES as u64).read_to_end(&mut bytes);
    read.context("cannot read standard input")?;
    Ok(bytes)
}
