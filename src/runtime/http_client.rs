//! HTTP clients for servers other than the API server. They follow no redirect.

use std::sync::Arc;

use reqwest::{Certificate, Client, redirect};

use super::root_cause;
use crate::keys::{KeyError, document, trust};

/// Whose certificates to believe. The text is PEM.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Trust {
    Public,
    Only(Arc<str>),
    PublicAnd(Arc<str>),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Route {
    pub trust: Trust,
    /// A proxy from the environment cannot reach a sidecar.
    pub is_loopback: bool,
}

impl Trust {
    /// What is wrong with the server's certificate, if that is the cause. `setting` is where its CA belongs.
    pub fn explain_refusal(&self, cause: &str, setting: &str) -> Option<String> {
        // The public CAs are sound, so a flaw in the others need not be the reason.
        let only = matches!(self, Self::Only(_)).then(|| self.own_authorities().ok());
        trust::explain_refusal(cause, &only.flatten().unwrap_or_default(), setting)
    }

    fn own_authorities(&self) -> Result<Vec<Vec<u8>>, KeyError> {
        match self {
            Self::Public => Ok(Vec::new()),
            Self::Only(pem) | Self::PublicAnd(pem) => document::certificates(pem.as_bytes()),
        }
    }
}

/// Fails if the CA is not usable. Loading the system's CAs reads many files.
pub fn build(
    Route { trust, is_loopback }: &Route,
    idle_connections: usize,
) -> Result<Client, String> {
    let builder = || {
        let builder = Client::builder()
            .user_agent(concat!("keywheel/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none())
            .pool_max_idle_per_host(idle_connections);
        if *is_loopback { builder.no_proxy() } else { builder }
    };
    let own = trust.own_authorities().map_err(|error| error.to_string())?;
    let own = || own.iter().filter_map(|der| Certificate::from_der(der).ok());
    let built = match trust {
        Trust::Only(_) => builder().tls_certs_only(own()).build(),
        _ if has_system_cas() => builder().tls_certs_merge(own()).build(),
        // The image has no files but the binary.
        _ => {
            let bundled = webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter();
            let bundled = bundled.filter_map(|der| Certificate::from_der(der).ok());
            builder().tls_certs_only(bundled.chain(own())).build()
        }
    };
    built.map_err(|error| root_cause(&error).to_string())
}

fn has_system_cas() -> bool {
    Client::builder().build().is_ok()
}
