//! One request to Vault, and what its reply means.

use std::time::Duration;

use anyhow::{anyhow, ensure};
use http::{HeaderValue, Method, StatusCode};
use itertools::Itertools as _;
use serde_json::Value;
use url::Url;

use crate::backends::config::VaultSettings;
use crate::keys::encoding;
use crate::rotation::{BackendFault, FaultKind};
use crate::runtime::http_client::{self, Route, Trust};
use crate::{runtime::root_cause, verify::is_loopback};

/// A list of 100,000 keys fits.
const MOST_BYTES: usize = 8 * 1024 * 1024;
const IDLE_CONNECTIONS: usize = 32;
const LONGEST_QUOTE: usize = 200;

pub struct Api {
    client: reqwest::Client,
    trust: Trust,
    url: Url,
    namespace: Option<String>,
}

/// It has no `Debug`, since a login's body is a credential.
pub struct Request {
    pub method: Method,
    pub path: String,
    pub body: Option<Value>,
    pub patience: Duration,
}

pub struct Reply {
    pub status: StatusCode,
    /// `Null` unless it is JSON.
    pub body: Value,
    /// The method and the path.
    asked: String,
}

impl Api {
    pub fn new(settings: &VaultSettings) -> anyhow::Result<Self> {
        let (url, ca) = (settings.url()?, settings.ca.as_deref());
        ensure!(ca.is_none() || url.scheme() == "https", "vault.ca needs an https address");
        let trust = ca.map_or(Trust::Public, |ca| Trust::Only(ca.into()));
        let route = Route { trust, is_loopback: is_loopback(&url) };
        let client = http_client::build(&route, IDLE_CONNECTIONS);
        let client = client.map_err(|cause| anyhow!("vault.ca: {cause}"))?;
        Ok(Self { client, trust: route.trust, url, namespace: settings.namespace.clone() })
    }

    /// Every request that is made may be made twice.
    pub async fn send(
        &self,
        request: &Request,
        token: Option<&HeaderValue>,
    ) -> Result<Reply, BackendFault> {
        let received = match self.send_once(request, token).await {
            // Vault may only have closed an idle connection.
            Err(error) if !error.is_timeout() => self.send_once(request, token).await,
            received => received,
        };
        let (status, body) = received.map_err(|error| {
            let cause = root_cause(&error).to_string();
            let cause = match self.trust.explain_refusal(&cause, "vault.ca") {
                _ if error.is_timeout() => "Vault does not answer".to_owned(),
                Some(flaw) => format!("cannot trust Vault: {flaw}"),
                None => format!("cannot reach Vault: {}", quoted(&cause)),
            };
            BackendFault::new(FaultKind::Unavailable, cause)
        })?;
        Ok(Reply { status, body, asked: format!("{} {}", request.method, request.path) })
    }

    async fn send_once(
        &self,
        Request { method, path, body, patience }: &Request,
        token: Option<&HeaderValue>,
    ) -> reqwest::Result<(StatusCode, Value)> {
        let mut request = self.client.request(method.clone(), format!("{}{path}", self.url));
        // A Vault Agent or Proxy may insist on this header.
        request = request.timeout(*patience).header("x-vault-request", "true");
        if let Some(token) = token {
            request = request.header("x-vault-token", token);
        }
        if let Some(namespace) = &self.namespace {
            request = request.header("x-vault-namespace", namespace);
        }
        if let Some(body) = body {
            request = request.json(body);
        }
        let (mut response, mut bytes) = (request.send().await?, Vec::new());
        while bytes.len() <= MOST_BYTES
            && let Some(chunk) = response.chunk().await?
        {
            bytes.extend_from_slice(&chunk);
        }
        Ok((response.status(), encoding::json(&bytes).unwrap_or_default()))
    }
}

impl Reply {
    pub fn errors(&self) -> Option<&Vec<Value>> {
        self.body["errors"].as_array()
    }

    pub fn data(self) -> Result<Value, BackendFault> {
        Ok(self.into_body()?.get_mut("data").map(Value::take).unwrap_or_default())
    }

    /// Only Vault's own word that there is no such thing counts. A missing mount or a proxy says 404 in other ways.
    pub fn data_if_found(self) -> Result<Option<Value>, BackendFault> {
        if self.status == StatusCode::NOT_FOUND && self.errors().is_some_and(Vec::is_empty) {
            return Ok(None);
        }
        self.data()?
            .as_object_mut()
            .map(|it| Some(std::mem::take(it).into()))
            .ok_or_else(super::malformed)
    }

    pub fn into_body(self) -> Result<Value, BackendFault> {
        let is_login = self.asked.starts_with("POST auth/");
        let (kind, advice) = match self.status.as_u16() {
            200..300 => return Ok(self.body),
            300..400 => (
                FaultKind::Refused,
                ". No redirect is followed: set vault.address to the active node",
            ),
            408 | 412 | 429 | 500.. => (FaultKind::Unavailable, ""),
            _ if is_login => (FaultKind::Refused, ". Check vault.login, and that role in Vault"),
            403 => (
                FaultKind::Refused,
                ". Check that the token is valid, and that its policy allows this",
            ),
            404 => (FaultKind::Refused, ". Check vault.mount and vault.namespace"),
            _ => (FaultKind::Refused, ""),
        };
        let errors = self.errors().into_iter().flatten().filter_map(Value::as_str).join("; ");
        let said = if errors.is_empty() { errors } else { format!(" ({})", quoted(&errors)) };
        let (status, asked) = (self.status.as_u16(), &self.asked);
        // The words for an outage are the same for every request, so that a status does not change with each.
        let cause = match kind {
            FaultKind::Unavailable => format!("Vault answers {status}{said}"),
            _ => format!("Vault answers {status}{said} to {asked}{advice}"),
        };
        Err(BackendFault::new(kind, cause))
    }
}

/// Someone else's text, on one short line.
pub fn quoted(text: &str) -> String {
    let words =
        text.split(|it: char| it.is_whitespace() || it.is_control()).filter(|it| !it.is_empty());
    let line = words.take(LONGEST_QUOTE).join(" ");
    line[..line.floor_char_boundary(LONGEST_QUOTE)].to_owned()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_vaults_own_word_shows_that_a_key_is_missing() {
        let read = |status, body| {
            let status = StatusCode::from_u16(status).unwrap();
            Reply { status, body, asked: String::new() }.data_if_found().map_err(|it| it.kind)
        };
        assert_eq!(read(404, json!({"errors": []})), Ok(None));
        assert_eq!(read(404, json!({"errors": ["no handler"]})), Err(FaultKind::Refused));
        assert_eq!(read(404, Value::Null), Err(FaultKind::Refused));
        assert_eq!(read(200, json!([1])), Err(FaultKind::Refused));
        assert_eq!(read(403, json!({"errors": []})), Err(FaultKind::Refused));
        assert_eq!(read(503, json!({"errors": []})), Err(FaultKind::Unavailable));
    }
}
