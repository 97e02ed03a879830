//! TokenIssuers, and the server that answers for them.

mod assertions;
mod certificates;
mod confirmed;
mod discovery;
mod documented;
mod federated;
mod grants;
mod guessing;
mod isolation;
mod issuers;
mod key_change;
mod lifecycle;
mod limits;
mod logs;
mod pasted;
mod reviews;
mod revoked;
mod secrets;
mod service_accounts;
mod signing;
mod tls;

use serde_json::{Value, json};

use crate::support::{Namespace, Reply, eventually, fetch};

/// A client whose secret is in the Secret `ID-client`.
fn secret_client(id: &str) -> Value {
    json!({"id": id, "auth": {"secret": {"name": format!("{id}-client")}}})
}

/// A KeyMirror with fixed keys.
#[track_caller]
fn apply_mirror(namespace: &Namespace, name: &str, issuer: Option<&str>, jwks: &str) {
    let mut spec = json!({"jwks": jwks.parse::<Value>().unwrap()});
    issuer.inspect(|issuer| spec["issuer"] = json!(issuer));
    namespace.apply(&format!(
        "{{apiVersion: keywheel.dev/v1, kind: KeyMirror, metadata: {{name: {name}}}, spec: {spec}}}"
    ));
}

/// A key that takes no time to make.
fn quick_key() -> Value {
    json!({"algorithm": "ES256"})
}

#[track_caller]
fn wait_for_status(url: &str, status: u16) -> Reply {
    eventually(&format!("{status} from {url}"), || {
        let reply = fetch(url);
        if reply.status == status { Ok(reply) } else { Err(reply) }
    })
}

#[track_caller]
fn assert_error(reply: &Reply, status: u16, error: &str) {
    assert_eq!((reply.status, &reply.json()["error"]), (status, &json!(error)), "{}", reply.body);
    assert_eq!(reply.header("cache-control"), Some("no-store"));
}
