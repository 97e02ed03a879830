//! Getting a token for Vault, and a new one before that expires.
//!
//! A login is renewed by logging in again. That needs no policy, and works past a token's longest life.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderValue, Method, StatusCode};
use parking_lot::Mutex;
use serde_json::json;
use tokio::io::AsyncReadExt as _;
use tokio::time::Instant;
use zeroize::Zeroizing;

use super::api::{Api, Reply, Request};
use crate::backends::config::{Role, VaultSettings};
use crate::keys::encoding;
use crate::rotation::{BackendFault, FaultKind};

const PATIENCE: Duration = Duration::from_secs(10);
const REREAD_TOKEN_FILE: Duration = Duration::from_secs(15);
const LONGEST_LEASE: Duration = Duration::from_hours(24);
const MOST_FILE_BYTES: u64 = 64 * 1024;
/// After a login that failed, or that a refusal has caused.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
/// A missing policy looks like an expired token, and each login leaves a lease in Vault.
const LONGEST_PAUSE: Duration = Duration::from_mins(1);

pub struct Session {
    api: Api,
    source: Source,
    token: Mutex<Option<Arc<Token>>>,
    /// Held for the length of a login. It has the last one, if that failed.
    logging_in: tokio::sync::Mutex<Option<(Instant, BackendFault)>>,
    /// How long a token is kept even though Vault refuses it.
    pause: Mutex<Duration>,
}

enum Source {
    Login { endpoint: String, role: String, jwt_file: PathBuf },
    TokenFile(PathBuf),
}

struct Token {
    header: HeaderValue,
    obtained_at: Instant,
    renew_at: Instant,
}

impl Session {
    pub fn new(api: Api, settings: VaultSettings, role: Role) -> Self {
        let source = match settings.login {
            Some(login) => Source::Login {
                endpoint: login.endpoint(),
                role: login.role_of(role).to_owned(),
                jwt_file: login.jwt_file,
            },
            None => Source::TokenFile(settings.token_file.unwrap_or_default()),
        };
        let (token, logging_in) = Default::default();
        Self { api, source, token, logging_in, pause: SHORTEST_PAUSE.into() }
    }

    pub async fn send(&self, request: &Request) -> Result<Reply, BackendFault> {
        let token = match self.current() {
            Some(token) => token,
            None => Box::pin(self.replace(None)).await?,
        };
        let reply = self.api.send(request, Some(&token.header)).await?;
        if reply.status != StatusCode::FORBIDDEN {
            return Ok(reply);
        }
        let pause = *self.pause.lock();
        if token.obtained_at.elapsed() < pause {
            return Ok(reply);
        }
        let token = Box::pin(self.replace(Some(&token))).await?;
        let reply = Box::pin(self.api.send(request, Some(&token.header))).await?;
        let was_in_vain =
            reply.status == StatusCode::FORBIDDEN && matches!(self.source, Source::Login { .. });
        *self.pause.lock() =
            if was_in_vain { LONGEST_PAUSE.min(2 * pause) } else { SHORTEST_PAUSE };
        Ok(reply)
    }

    /// If this fails, the old token is used for as long as Vault takes it.
    pub async fn renew_if_due(&self) {
        let Some(due) = self.current().filter(|it| it.renew_at <= Instant::now()) else { return };
        let earlier = self.logging_in.lock().await.clone().map(|(_, fault)| fault);
        if let Some(fault) =
            self.replace(Some(&due)).await.err().filter(|it| Some(it) != earlier.as_ref())
        {
            tracing::warn!(
                "cannot renew the login to Vault, so signing stops when it expires: {fault}"
            );
        }
    }

    pub fn until_renewal(&self) -> Option<Duration> {
        let left = self.current()?.renew_at.checked_duration_since(Instant::now());
        Some(left.unwrap_or(SHORTEST_PAUSE))
    }

    fn current(&self) -> Option<Arc<Token>> {
        self.token.lock().clone()
    }

    /// Callers that want to replace the same token share one login.
    async fn replace(&self, old: Option<&Arc<Token>>) -> Result<Arc<Token>, BackendFault> {
        let mut failure = self.logging_in.lock().await;
        let is_newer = |token: &Arc<Token>| old.is_none_or(|old| !Arc::ptr_eq(old, token));
        if let Some(token) = self.current().filter(is_newer) {
            return Ok(token);
        }
        if let Some((_, fault)) = failure.as_ref().filter(|(at, _)| at.elapsed() < SHORTEST_PAUSE) {
            return Err(fault.clone());
        }
        let obtained = self.obtain().await.map(Arc::new);
        *failure = obtained.as_ref().err().map(|fault| (Instant::now(), fault.clone()));
        obtained.inspect(|token| *self.token.lock() = Some(token.clone()))
    }

    async fn obtain(&self) -> Result<Token, BackendFault> {
        let obtained_at = Instant::now();
        let (text, lasts) = match &self.source {
            Source::TokenFile(path) => (read("vault.tokenFile", path).await?, REREAD_TOKEN_FILE),
            Source::Login { endpoint, role, jwt_file } => {
                let jwt = read("vault.login.jwtFile", jwt_file).await?;
                let (path, body) = (endpoint.clone(), Some(json!({ "role": role, "jwt": *jwt })));
                let request = Request { method: Method::POST, path, body, patience: PATIENCE };
                let reply = self.api.send(&request, None).await?.into_body()?;
                let (token, lease) =
                    (&reply["auth"]["client_token"], &reply["auth"]["lease_duration"]);
                // A lease of 0 never ends.
                let lease = lease.as_u64().filter(|it| *it > 0).map(Duration::from_secs);
                let token = token.as_str().ok_or_else(super::malformed)?.to_owned();
                (token.into(), lease.unwrap_or(LONGEST_LEASE).min(LONGEST_LEASE) * 2 / 3)
            }
        };
        let not_a_token = |_| {
            let cause = "the token is not one line of plain text: check vault.tokenFile";
            BackendFault::new(FaultKind::Refused, cause)
        };
        let mut header = HeaderValue::from_str(&text).map_err(not_a_token)?;
        header.set_sensitive(true);
        Ok(Token { header, obtained_at, renew_at: obtained_at + lasts })
    }
}

/// Something else keeps the file fresh, so it is read each time.
async fn read(field: &str, path: &Path) -> Result<Zeroizing<String>, BackendFault> {
    let read = async {
        let (file, mut bytes) = (tokio::fs::File::open(path).await?, Zeroizing::new(Vec::new()));
        file.take(MOST_FILE_BYTES).read_to_end(&mut bytes).await?;
        let text = Zeroizing::new(encoding::text(&bytes)?.trim().to_owned());
        anyhow::ensure!(!text.is_empty(), "it is empty");
        Ok(text)
    };
    let unread = |cause| format!("cannot read {field} {path:?}: {cause}");
    read.await.map_err(|cause| BackendFault::new(FaultKind::Refused, unread(cause)))
}
