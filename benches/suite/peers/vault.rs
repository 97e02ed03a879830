//! Vault's identity tokens. It runs in development mode, with its storage in memory and no audit log, which is
//! as fast as it gets. The client has logged in beforehand.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use super::{ALGORITHMS, Peer, assert_signed_with};
use crate::support::{Sandbox, eventually, free_port, http, send};
use crate::wrk::Load;

const ROOT_TOKEN: &str = "only-for-this-benchmark";

pub fn start(sandbox: &Sandbox, program: &Path) -> Peer {
    let address = format!("127.0.0.1:{}", free_port());
    let mut command = Command::new(program);
    command.args(["server", "-dev", "-dev-no-store-token"]);
    command.args([
        format!("-dev-root-token-id={ROOT_TOKEN}"),
        format!("-dev-listen-address={address}"),
    ]);
    let process = sandbox.start(command);

    let url = |path: &str| format!("http://{address}/v1/{path}");
    let post = |path: &str, body: Value| {
        eventually(&format!("Vault to take {path}"), || {
            match send(http().post(url(path)).bearer_auth(ROOT_TOKEN).json(&body)) {
                Ok(reply) if reply.status < 300 => Ok(reply),
                other => Err(other),
            }
        })
    };
    let policy = r#"path "identity/oidc/token/*" { capabilities = ["read"] }"#;
    post("sys/policies/acl/client", json!({"policy": policy}));
    post("sys/auth/userpass", json!({"type": "userpass"}));
    post("auth/userpass/users/billing", json!({"password": "billing", "token_policies": "client"}));
    let login = post("auth/userpass/login/billing", json!({"password": "billing"})).json();
    let session = login["auth"]["client_token"].as_str().unwrap();

    let tokens = ALGORITHMS.map(|algorithm| {
        let key = json!({"algorithm": algorithm, "allowed_client_ids": ["*"]});
        post(&format!("identity/oidc/key/{algorithm}"), key);
        post(&format!("identity/oidc/role/{algorithm}"), json!({"key": algorithm, "ttl": "15m"}));
        let url = url(&format!("identity/oidc/token/{algorithm}"));
        let reply = send(http().get(&url).bearer_auth(session)).unwrap();
        assert_signed_with(&reply.json()["data"]["token"], algorithm);
        Load::get(&url).with_header(format!("Authorization: Bearer {session}"))
    });
    Peer { name: "Vault", tokens, jwks: Load::get(&url("identity/oidc/.well-known/keys")), process }
}
