//! A proxy in front of Vault, which notes each request.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::http::{HeaderMap, Method, Uri};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use crate::support::{Role, Vault, block_on, http};

const NAMESPACE: &str = "x-vault-namespace";

pub struct Relay {
    address: String,
    exchanges: Arc<Mutex<Vec<Exchange>>>,
    task: JoinHandle<()>,
}

#[derive(Clone, Debug)]
pub struct Exchange {
    pub method: Method,
    pub path: String,
    /// It is not passed on, as the free Vault has no namespaces.
    pub namespace: Option<String>,
    pub body: Value,
    pub status: u16,
}

impl Relay {
    /// Each request takes `delay` longer.
    pub fn to(vault: &Vault, delay: Duration) -> Self {
        let listener = block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = format!("http://{}", listener.local_addr().unwrap());
        let exchanges = Arc::<Mutex<Vec<Exchange>>>::default();
        let (target, noted) = (vault.address.clone(), exchanges.clone());
        let pass_on = move |method: Method, uri: Uri, mut headers: HeaderMap, body: Bytes| async move {
            tokio::time::sleep(delay).await;
            let namespace = headers.remove(NAMESPACE).map(|it| it.to_str().unwrap().to_owned());
            let request = http().request(method.clone(), format!("{target}{uri}"));
            let reply = request.headers(headers).body(body.clone()).send().await.unwrap();
            let (path, status) = (uri.path().to_owned(), reply.status());
            let body = serde_json::from_slice(&body).unwrap_or_default();
            noted.lock().push(Exchange { method, path, namespace, body, status: status.as_u16() });
            (status, reply.bytes().await.unwrap())
        };
        let serve =
            async { axum::serve(listener, axum::Router::new().fallback(pass_on)).await.unwrap() };
        let task = block_on(async { Some(tokio::spawn(serve)) }).unwrap();
        Self { address, exchanges, task }
    }

    /// As [`Vault::backends`], but the server goes through here.
    pub fn for_the_server(&self, vault: &Vault, role: Role) -> String {
        match role {
            Role::Controller => vault.backends(role),
            Role::Server => vault.backends_with(role, |backend| self.divert(backend)),
        }
    }

    pub fn divert(&self, backend: &mut Value) {
        backend["vault"]["address"] = self.address.as_str().into();
    }

    /// In the order of their replies.
    pub fn exchanges(&self) -> Vec<Exchange> {
        self.exchanges.lock().clone()
    }
}

impl Exchange {
    pub fn is_login(&self) -> bool {
        self.path.ends_with("/login")
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.task.abort();
    }
}
