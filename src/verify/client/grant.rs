//! One request for a token (RFC 6749, section 4.4).

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use http::StatusCode;
use parking_lot::Mutex;
use reqwest::RequestBuilder;
use serde_json::Value;
use url::{Url, form_urlencoded};
use zeroize::Zeroizing;

use crate::keys::encoding;
use crate::verify::Error;
use crate::verify::error::quoted;
use crate::verify::source::file;
use crate::verify::source::http::{Client, Issuer, body};

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
/// For an issuer that leaves out `expires_in`, as RFC 6749 allows.
const ASSUMED_SECONDS: f64 = 60.0;

/// How a [`TokenClient`](super::TokenClient) proves who it is. A file is read for each request, so
/// that the kubelet's updates are followed.
#[derive(Clone)]
pub struct Credentials(Proof);

#[derive(Clone)]
enum Proof {
    ServiceAccount(PathBuf),
    Secret(Zeroizing<String>),
    SecretFile(PathBuf),
}

impl Credentials {
    /// A projected ServiceAccount token whose audience is the issuer's URL.
    pub fn service_account(token_file: impl Into<PathBuf>) -> Self {
        Self(Proof::ServiceAccount(token_file.into()))
    }

    /// A client secret.
    pub fn secret(secret: impl Into<String>) -> Self {
        Self(Proof::Secret(secret.into().into()))
    }

    /// A client secret in a file, such as a mounted Secret's `client-secret`.
    pub fn secret_file(path: impl Into<PathBuf>) -> Self {
        Self(Proof::SecretFile(path.into()))
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}

#[derive(Clone, Debug)]
pub struct Grant {
    pub issuer: String,
    pub client_id: String,
    credentials: Credentials,
    pub scopes: Vec<String>,
    pub audience: Option<String>,
    pub client: Client,
    /// Kept only while it works, so that an endpoint that has moved is discovered again.
    endpoint: Arc<Mutex<Option<Url>>>,
}

pub struct Issued {
    pub token: String,
    pub seconds: f64,
}

impl Grant {
    pub fn new(issuer: String, client_id: String, credentials: Credentials) -> Self {
        let (client, endpoint) = Default::default();
        Self {
            issuer,
            client_id,
            credentials,
            scopes: Vec::new(),
            audience: None,
            client,
            endpoint,
        }
    }

    pub async fn request(&self) -> Result<Issued, Error> {
        let issuer = Issuer::new(self.issuer.clone())?;
        let known = self.endpoint.lock().take();
        let ask = async {
            let endpoint = match known {
                Some(endpoint) => endpoint,
                None => issuer.discover(&self.client, "token_endpoint").await?,
            };
            let issued = self.ask(&endpoint).await?;
            *self.endpoint.lock() = Some(endpoint);
            Ok::<_, Error>(issued)
        };
        let step = || format!("cannot get a token for {} from {}", self.client_id, self.issuer);
        ask.await.map_err(|error| error.during(step()))
    }

    async fn ask(&self, endpoint: &Url) -> Result<Issued, Error> {
        let scope = self.scopes.join(" ");
        let mut form = vec![("grant_type", "client_credentials")];
        form.extend((!scope.is_empty()).then_some(("scope", scope.as_str())));
        form.extend(self.audience.as_deref().map(|audience| ("audience", audience)));
        let request = self.client.connect(endpoint).await?.post(endpoint.clone());
        read_grant(&self.post(request, form).await?)
    }

    /// Sends a form with the client's credentials, and returns the reply unless that is a refusal.
    pub async fn post(
        &self,
        mut request: RequestBuilder,
        form: Vec<(&str, &str)>,
    ) -> Result<Value, Error> {
        let proof = match &self.credentials.0 {
            Proof::Secret(secret) => secret.clone(),
            Proof::ServiceAccount(path) | Proof::SecretFile(path) => read_line(path).await?,
        };
        let mut credentials = Vec::new();
        if let Proof::ServiceAccount(_) = self.credentials.0 {
            credentials.push(("client_id", self.client_id.as_str()));
            credentials
                .extend([("client_assertion_type", JWT_BEARER), ("client_assertion", &proof)]);
        } else {
            // RFC 6749, section 2.3.1.
            let encode =
                |text: &str| String::from_iter(form_urlencoded::byte_serialize(text.as_bytes()));
            request = request.basic_auth(encode(&self.client_id), Some(encode(&proof)));
        }
        let response = self.client.send(request.form(&[form, credentials].concat())).await?;
        let status = response.status();
        let reply = encoding::json(&body(response).await?).unwrap_or_default();
        if status == StatusCode::OK { Ok(reply) } else { Err(refusal(status, &reply)) }
    }
}

async fn read_line(path: &Path) -> Result<Zeroizing<String>, Error> {
    let file = file::read(path).await.map(Zeroizing::new);
    let line = file.and_then(|file| encoding::line(&file).map_err(Error::new));
    line.map_err(|error| error.during(path.display()))
}

fn refusal(status: StatusCode, reply: &Value) -> Error {
    let details = ["error", "error_description"].map(|name| reply[name].as_str().map(quoted));
    let details: String = details.iter().flatten().map(|text| format!(", {text}")).collect();
    Error::new(format!("the server answered {status}{details}"))
}

fn read_grant(reply: &Value) -> Result<Issued, Error> {
    let is_bearer = reply["token_type"].as_str().is_some_and(|t| t.eq_ignore_ascii_case("Bearer"));
    let token = reply["access_token"].as_str().filter(|token| is_bearer && !token.is_empty());
    let token = token.ok_or_else(|| Error::new("the reply holds no bearer token"))?;
    // `exp` is in whole seconds, so a token may end up to one sooner than `expires_in` says.
    let seconds = reply["expires_in"].as_f64().unwrap_or(ASSUMED_SECONDS) - 1.0;
    Ok(Issued { token: token.into(), seconds })
}
