//! Keycloak in production mode, with a realm for each algorithm, and in each one client that has a secret.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::json;

use super::{ALGORITHMS, Peer, assert_signed_with};
use crate::support::{CLIENT, GRANT, Sandbox, eventually, free_port, http, send};
use crate::wrk::{CONNECTIONS, Load};

const SECRET: &str = "only-for-this-benchmark";

/// Returns once its JIT compiler has had `warm_up` seconds of load.
pub fn start(sandbox: &Sandbox, home: &Path, warm_up: u64) -> Peer {
    fs::create_dir_all(home.join("data/import")).unwrap();
    for algorithm in ALGORITHMS {
        let client = json!({"clientId": CLIENT, "secret": SECRET, "serviceAccountsEnabled": true});
        let realm = json!({
            "realm": algorithm, "enabled": true, "defaultSignatureAlgorithm": algorithm, "clients": [client],
        });
        let file = home.join(format!("data/import/{algorithm}-realm.json"));
        fs::write(file, realm.to_string()).unwrap();
    }

    let port = free_port();
    let mut command = Command::new(home.join("bin/kc.sh"));
    command.args(["start", "--optimized", "--import-realm", "--cache=local"]);
    command.args(["--hostname-strict=false", "--http-enabled=true", "--http-host=127.0.0.1"]);
    command.arg(format!("--http-port={port}"));
    let mut process = sandbox.start(command);

    let url = |realm| format!("http://127.0.0.1:{port}/realms/{realm}/protocol/openid-connect");
    let tokens = ALGORITHMS.map(|algorithm| {
        let url = url(algorithm) + "/token";
        let reply = eventually("Keycloak to start", || {
            assert!(process.is_running(), "Keycloak stopped: is JAVA_HOME a JDK that it supports?");
            let request = http().post(&url).basic_auth(CLIENT, Some(SECRET)).form(&[GRANT]);
            send(request).ok().filter(|reply| reply.status == 200)
        });
        assert_signed_with(&reply.json()["access_token"], algorithm);
        Load::grant(&url, SECRET)
    });
    let jwks = Load::get(&(url(ALGORITHMS[0]) + "/certs"));
    for (load, sixths) in [(&tokens[0], 3), (&tokens[1], 2), (&jwks, 1)] {
        load.run_unchecked(CONNECTIONS, warm_up * sixths / 6);
    }
    Peer { name: "Keycloak", tokens, jwks, process }
}
