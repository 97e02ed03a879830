//! Requests to a key server or an issuer, bounded in time and size.

use std::error::Error as _;
use std::path::PathBuf;
use std::time::Duration;

use http::{HeaderName, StatusCode, header};
use reqwest::{Certificate, RequestBuilder, Response, redirect};
use serde_json::Value;
use url::{Host, Url};

use super::{KeyFile, file};
use crate::keys::encoding::{self, MAX_FILE_BYTES};
use crate::keys::trust;
use crate::verify::Error;
use crate::verify::error::quoted;

/// Sent with a JWKS: its SigningKey's `maxTokenLifetime` in seconds.
pub const MAX_TOKEN_LIFETIME: HeaderName = HeaderName::from_static("keywheel-max-token-lifetime");
const TIMEOUT: Duration = Duration::from_secs(10);

/// Requests are rare, so each reads the CA file anew: a renewed CA needs no restart.
#[derive(Clone, Debug, Default)]
pub struct Client {
    /// Trusted in place of the system's authorities.
    pub ca_file: Option<PathBuf>,
}

impl Client {
    pub async fn get(&self, url: &Url) -> Result<KeyFile, Error> {
        let response = self.send(self.connect(url).await?.get(url.clone())).await?;
        let stated = response.headers().get(MAX_TOKEN_LIFETIME);
        let max_token_lifetime = stated.and_then(|seconds| seconds.to_str().ok()?.parse().ok());
        match response.status() {
            StatusCode::OK => Ok(KeyFile { bytes: body(response).await?, max_token_lifetime }),
            status => Err(Error::new(format!("the server answered {status}"))),
        }
    }

    pub async fn send(&self, request: RequestBuilder) -> Result<Response, Error> {
        let response = match request.send().await {
            Ok(response) => response,
            Err(error) => return Err(self.explain(describe(error)).await),
        };
        let target = response.headers().get(header::LOCATION).and_then(|value| value.to_str().ok());
        if let Some(target) = target.filter(|_| response.status().is_redirection()) {
            let target = quoted(target);
            return Err(Error::new(format!("the server redirects to {target}; use the final URL")));
        }
        Ok(response)
    }

    async fn explain(&self, error: Error) -> Error {
        let (authorities, setting) = match &self.ca_file {
            Some(path) => {
                (file::authorities(path).await.unwrap_or_default(), path.display().to_string())
            }
            None => (Vec::new(), "a file, such as ca.crt, and name that as the CA file".into()),
        };
        trust::explain_refusal(&error.to_string(), &authorities, &setting).map_or(error, Error::new)
    }

    pub async fn connect(&self, url: &Url) -> Result<reqwest::Client, Error> {
        let builder = reqwest::Client::builder()
            .user_agent(concat!("keywheel/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none())
            .timeout(TIMEOUT);
        let builder = if is_loopback(url) { builder.no_proxy() } else { builder };
        let builder = match &self.ca_file {
            // Plain HTTP must work in an image that has no authorities at all.
            _ if url.scheme() == "http" => builder.tls_certs_only([]),
            Some(path) => {
                let authorities = file::authorities(path).await?;
                let roots = authorities.iter().map(|der| Certificate::from_der(der));
                builder.tls_certs_only(roots.collect::<Result<Vec<_>, _>>().map_err(describe)?)
            }
            None => builder,
        };
        // Loading the system's authorities reads many files.
        let built = tokio::task::spawn_blocking(|| builder.build()).await;
        built.map_err(Error::new)?.map_err(describe)
    }
}

/// A proxy from the environment cannot reach a sidecar or a forwarded port.
pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}

pub async fn body(mut response: Response) -> Result<Vec<u8>, Error> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(describe)? {
        if body.len() + chunk.len() > MAX_FILE_BYTES {
            return Err(Error::new(format!("the reply is larger than {MAX_FILE_BYTES} bytes")));
        }
        body.extend(chunk);
    }
    Ok(body)
}

/// Only the innermost cause says what happened.
fn describe(error: reqwest::Error) -> Error {
    if error.is_timeout() {
        return Error::new(format!("the server did not answer within {} s", TIMEOUT.as_secs()));
    }
    let cause = std::iter::successors(error.source(), |&cause| cause.source()).last();
    let cause = cause.map_or_else(|| error.to_string(), ToString::to_string);
    let has_no_authorities = cause.contains("No CA certificates");
    let advice =
        if has_no_authorities { "; name the server's CA file, such as ca.crt" } else { "" };
    Error::new(format!("{cause}{advice}"))
}

pub fn parse_url(text: &str) -> Result<Url, Error> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    // Messages and logs show URLs, also those that cannot be parsed.
    if url.as_ref().map_or(text.contains('@'), |url| url.password().is_some()) {
        return Err(Error::new("a URL must not hold a password"));
    }
    url.ok_or_else(|| Error::new(format!("{} is not an http or https URL", quoted(text))))
}

/// An issuer, known by the URL that its tokens have as `iss`.
pub struct Issuer {
    name: String,
    document: Url,
}

impl Issuer {
    pub fn new(name: String) -> Result<Self, Error> {
        let mut document = parse_url(&name)?;
        let path = document.path().trim_end_matches('/');
        document.set_path(&format!("{path}/.well-known/openid-configuration"));
        Ok(Self { name, document })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// One URL from the discovery document.
    pub async fn discover(&self, client: &Client, field: &str) -> Result<Url, Error> {
        let found =
            client.get(&self.document).await.and_then(|reply| self.endpoint(&reply.bytes, field));
        found.map_err(|error| error.during("its discovery document"))
    }

    fn endpoint(&self, document: &[u8], field: &str) -> Result<Url, Error> {
        let document: Value = encoding::json(document).map_err(|_| Error::new("it is not JSON"))?;
        let text = |name: &str| {
            document[name].as_str().ok_or_else(|| Error::new(format!("it has no `{name}`")))
        };
        // OIDC Discovery, section 4.3: else one issuer could answer for another.
        let named = text("issuer")?;
        if named != self.name {
            let named = quoted(named);
            return Err(Error::new(format!("it is for the issuer {named}; the two must be equal")));
        }
        let url = parse_url(text(field)?)?;
        if self.document.scheme() == "https" && url.scheme() != "https" {
            return Err(Error::new(format!("its `{field}` is not https, though the issuer is")));
        }
        Ok(url)
    }
}
