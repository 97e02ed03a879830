//! HTTP clients, shared by all who trust the same CAs. Each has its own connections and its own copy of those.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use reqwest::{Certificate, Client, redirect};
use tokio::sync::Mutex;

use crate::keys::encoding;
use crate::runtime::root_cause;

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

#[derive(Default)]
pub struct Clients(Mutex<HashMap<Route, Weak<Client>>>);

impl Clients {
    /// Fails if the CA is not usable.
    pub async fn get(&self, route: Route) -> Result<Arc<Client>, String> {
        let mut clients = self.0.lock().await;
        if let Some(client) = clients.get(&route).and_then(Weak::upgrade) {
            return Ok(client);
        }
        // Loading the system's CAs reads many files.
        let built = tokio::task::spawn_blocking({
            let route = route.clone();
            move || build(&route)
        });
        let client = Arc::new(built.await.map_err(|error| error.to_string())??);
        clients.retain(|_, client| client.strong_count() > 0);
        clients.insert(route, Arc::downgrade(&client));
        Ok(client)
    }
}

fn build(Route { trust, is_loopback }: &Route) -> Result<Client, String> {
    let builder = || {
        let builder = Client::builder()
            .user_agent(concat!("keywheel/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none())
            .pool_max_idle_per_host(4);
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
