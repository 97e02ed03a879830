//! Tokens and key sets a second, beside the bare handlers and, on request, Keycloak and Vault.

use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::baseline::Baseline;
use crate::peers::{Peer, keycloak, vault};
use crate::report::{Target, figure, judged, peak_megabytes, take_turns};
use crate::support::{Issuer, Sandbox, fetch};
use crate::wrk::{self, CONNECTIONS, Load};
use crate::{Options, fleet, handshakes};

/// Each algorithm, with the least share of the sign-only handler's rate.
const TARGETS: [(&str, f64); 3] = [("RS256", 0.9), ("ES256", 0.85), ("EdDSA", 0.85)];
/// The least share of `/token`'s rate that `/sign` must have.
const SIGN_TARGET: f64 = 0.95;

pub struct Runs {
    rounds: usize,
    seconds: u64,
}

impl Runs {
    pub fn new(options: &Options) -> Self {
        Self { rounds: options.size(11, 1), seconds: options.size(2, 1) }
    }

    /// Prints Keywheel's rate, and each rival's with the ratio of the two.
    pub fn compare(&self, work: &str, ours: &Load, rivals: &[(&str, &Load, Option<Target>)]) {
        let loads: Vec<_> = [ours].into_iter().chain(rivals.iter().map(|it| it.1)).collect();
        let rate = |load: &&Load| load.run(CONNECTIONS, self.seconds).per_second;
        let rates = take_turns(self.rounds, &loads, rate);
        figure(work, rates[0], "/s");
        for ((rival, _, target), rate) in rivals.iter().zip(&rates[1..]) {
            figure(format!("  {rival}"), *rate, "/s");
            let what = format!("  Keywheel over {rival}");
            match target {
                Some(target) => judged(what, rates[0] / rate, "x", *target),
                None => figure(what, rates[0] / rate, "x"),
            }
        }
    }
}

pub fn run(options: &Options) {
    wrk::require();
    let runs = Runs::new(options);
    let sandbox = fleet::sandbox();
    let issuers =
        TARGETS.map(|(name, _)| sandbox.issuer(&name.to_lowercase(), &json!({"algorithm": name})));
    issuers.iter().for_each(|issuer| allow_signing(&sandbox, issuer));
    let rsa = &issuers[0];
    sandbox.add_client(rsa, "worker", &json!({"serviceAccount": {"name": "default"}}));
    let _controller = sandbox.controller(&["--tls-name=localhost"]);
    let server = sandbox.server(&["--https-listen=127.0.0.1:0", "--allow-http-tokens"]);
    issuers.iter().for_each(|issuer| drop(issuer.wait_for_token()));
    let baseline = Baseline::start(&sandbox, &fetch(&rsa.jwks_url()).body);
    let keycloak =
        options.keycloak.iter().map(|it| keycloak::start(&sandbox, it, options.size(180, 6)));
    let vault = options.vault.iter().map(|program| vault::start(&sandbox, program));
    let peers: Vec<Peer> = keycloak.chain(vault).collect();

    for (issuer, (algorithm, least)) in issuers.iter().zip(TARGETS) {
        let bare = Load::grant(&format!("{}/{algorithm}", baseline.url), &issuer.secret);
        let mut rivals = vec![("a sign-only handler", &bare, Some(Target::AtLeast(least)))];
        rivals.extend(peers.iter().filter_map(|it| Some((it.name, it.tokens(algorithm)?, None))));
        let ours = Load::grant(&issuer.token_url(), &issuer.secret);
        runs.compare(&format!("{algorithm} tokens"), &ours, &rivals);

        let claims = json!({"sub": "user:alice", "aud": "wallet", "email": "alice@example.com", "roles": ["buyer"]});
        let signatures = Load::signature(&issuer.sign_url(), &issuer.secret, &claims);
        let rival = ("its own /token", &ours, Some(Target::AtLeast(SIGN_TARGET)));
        runs.compare(&format!("{algorithm} tokens from /sign"), &signatures, &[rival]);
    }

    let (jwks, fixed) = (Load::get(&rsa.jwks_url()), Load::get(&format!("{}/fixed", baseline.url)));
    let mut rivals = vec![("a fixed-bytes handler", &fixed, Some(Target::AtLeast(0.8)))];
    rivals.extend(peers.iter().map(|peer| (peer.name, &peer.jwks, None)));
    runs.compare("JWKS", &jwks, &rivals);
    figure("The server's peak memory", peak_megabytes(&server), "MB");
    for Peer { name, process, .. } in peers {
        figure(format!("  {name}'s"), peak_megabytes(&process), "MB");
    }

    jwks_beside_tokens(&jwks, &Load::grant(&rsa.token_url(), &rsa.secret), 6 * runs.seconds);
    let account = sandbox.keys.account_token("default", &[&rsa.url]);
    runs.compare(
        "RS256 tokens, for a ServiceAccount",
        &Load::assertions(&rsa.token_url(), &[account]),
        &[],
    );

    let rate = handshakes::grants_per_second(&sandbox, &server, rsa, CONNECTIONS, 6 * runs.seconds);
    figure("RS256 tokens, each on a new TLS connection", rate, "/s");
}

fn allow_signing(sandbox: &Sandbox, issuer: &Issuer) {
    let mut spec = sandbox.keys.get("TokenIssuer", &issuer.name).unwrap()["spec"].take();
    spec["clients"][0]["sign"] = json!({"claims": ["email", "roles"]});
    sandbox.keys.patch("TokenIssuer", &issuer.name, json!({"spec": spec}));
}

fn jwks_beside_tokens(jwks: &Load, tokens: &Load, seconds: u64) {
    let (jwks, tokens) = thread::scope(|scope| {
        let tokens = scope.spawn(|| tokens.run(CONNECTIONS, seconds + 2));
        thread::sleep(Duration::from_secs(1));
        (jwks.run(4, seconds), tokens.join().unwrap())
    });
    judged("JWKS p99 while tokens saturate the server", jwks.p99_ms, "ms", Target::AtMost(25.0));
    figure("  JWKS meanwhile, on 4 connections", jwks.per_second, "/s");
    figure("  RS256 tokens meanwhile", tokens.per_second, "/s");
}
