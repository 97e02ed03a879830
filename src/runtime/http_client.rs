//! HTTP clients for servers other than the API server. They follow no redirect.

use std::sync::Arc;

use reqwest::{Certificate, Client, redirect};

use super::root_cause;
use crate::keys::encoding;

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
    let own = match trust {
        Trust::Public => Vec::new(),
        Trust::Only(pem) | Trust::PublicAnd(pem) => {
            encoding::certificates(pem.as_bytes()).map_err(|error| error.to_string())?
        }
    };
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
