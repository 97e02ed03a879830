//! Tokens a second with a key in Vault, beside asking its transit engine for the signatures alone.
//!
//! Both have the same number of connections, and the server's policy. A direct caller asks for one signature in
//! each request, as a service that signs its own tokens would. Vault has its storage in memory, and no audit log.

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::Method;
use serde_json::json;

use crate::peers::ALGORITHMS;
use crate::report::{Target, figure, peak_megabytes};
use crate::serving::Runs;
use crate::support::{BACKEND, Role, Vault};
use crate::wrk::{self, Load};
use crate::{Options, fleet};

const LEAST_SHARE: f64 = 0.85;

pub fn run(options: &Options) {
    let Some(program) = &options.vault else {
        return println!("  Not run: add VAULT=yes");
    };
    wrk::require();
    let sandbox = fleet::sandbox();
    let vault = Vault::start(program, &sandbox);
    let _controller = sandbox.controller(&[&vault.backends(Role::Controller)]);
    let server = sandbox.server(&[&vault.backends(Role::Server), "--allow-http-tokens"]);

    for algorithm in ALGORITHMS {
        let key = json!({"backend": BACKEND, "algorithm": algorithm});
        let issuer = sandbox.issuer(&algorithm.to_lowercase(), &key);
        let status = sandbox.keys.wait_ready("SigningKey", &issuer.name)["status"].take();
        let mut keys = status["keys"].as_array().unwrap().iter();
        let active = keys.find(|key| key["phase"] == "Active").unwrap();
        issuer.wait_for_token();

        let direct = signatures(&vault, active["backendKey"].as_str().unwrap(), algorithm);
        Runs::new(options).compare(
            &format!("{algorithm} tokens through Vault"),
            &Load::grant(&issuer.token_url(), &issuer.secret),
            &[("calling transit directly", &direct, Some(Target::AtLeast(LEAST_SHARE)))],
        );
    }
    figure("The server's peak memory", peak_megabytes(&server), "MB");
}

/// Of a digest, as Keywheel asks for them.
fn signatures(vault: &Vault, key: &str, algorithm: &str) -> Load {
    let mut body = json!({
        "input": BASE64_STANDARD.encode([7; 32]),
        "prehashed": true,
        "hash_algorithm": "sha2-256",
        "key_version": 1,
        "marshaling_algorithm": "jws",
    });
    if algorithm == "RS256" {
        body["signature_algorithm"] = "pkcs1v15".into();
    }
    let (path, token) = (format!("transit/sign/{key}"), vault.log_in(Role::Server));
    let reply = vault.ask(&token, Method::POST, &path, body.clone());
    assert!(reply.json()["data"]["signature"].is_string(), "{}", reply.body);
    Load::json(&vault.url(&path), &body).with_header(format!("X-Vault-Token: {token}"))
}
