//! HTTP clients, shared by all who trust the same CAs. Each has its own connections and its own copy of those.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use reqwest::Client;
use tokio::sync::Mutex;

use crate::runtime::http_client::{self, Route};

const IDLE_CONNECTIONS: usize = 4;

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
            move || http_client::build(&route, IDLE_CONNECTIONS)
        });
        let client = Arc::new(built.await.map_err(|error| error.to_string())??);
        clients.retain(|_, client| client.strong_count() > 0);
        clients.insert(route, Arc::downgrade(&client));
        Ok(client)
    }
}
