//! How soon a revoked Active key is unpublished.

use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::Options;
use crate::fleet::{self, ready_keys};
use crate::report::{Target, figure, judged, percentile};
use crate::support::{Issuer, Sandbox, eventually};

const KEY: &str = "payments";
/// Spreads the revocations over the making of the other keys.
const PAUSE: Duration = Duration::from_millis(500);
const POLL: Duration = Duration::from_millis(2);

pub fn to_discovery(options: &Options) {
    let (samples, others) = options.size((100, 1_000), (3, 20));
    let sandbox = fleet::sandbox();
    let issuer = sandbox.issuer(KEY, &json!({}));
    let controller = sandbox.controller(&[]);
    let _server = sandbox.server(&["--allow-http-tokens"]);
    issuer.wait_for_token();

    let sample = |pause| {
        thread::sleep(pause);
        time_to_discovery(&sandbox, &issuer)
    };
    let latencies: Vec<_> = (0..samples).map(|_| sample(Duration::ZERO)).collect();
    report_latencies("back to back", &latencies);

    let mut latencies = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| fleet::create_signing_keys(&sandbox.keys, others, "RS256"));
        while ready_keys(&controller) < others && latencies.len() < samples {
            latencies.push(sample(PAUSE));
        }
    });
    report_latencies(&format!("while {others} RS256 keys are made"), &latencies);
}

fn report_latencies(when: &str, milliseconds: &[f64]) {
    let at = |percent| percentile(milliseconds.iter().copied(), percent);
    judged(
        format!("p99 of {} revocations {when}", milliseconds.len()),
        at(99),
        "ms",
        Target::AtMost(250.0),
    );
    figure("  median", at(50), "ms");
    figure("  slowest", at(100), "ms");
}

/// From sending the patch to reading a JWKS without the key, in milliseconds.
fn time_to_discovery(sandbox: &Sandbox, issuer: &Issuer) -> f64 {
    let kid = settled_active_kid(sandbox);
    eventually("the key to be served", || issuer.served_kids().contains(&kid));
    let started = Instant::now();
    sandbox.keys.patch("SigningKey", KEY, json!({"spec": {"revoked": [kid]}}));
    while issuer.served_kids().contains(&kid) {
        assert!(started.elapsed().as_secs() < 60, "{kid} is still served");
        thread::sleep(POLL);
    }
    1e3 * started.elapsed().as_secs_f64()
}

/// Waits until the key has its Active and Next keys again.
fn settled_active_kid(sandbox: &Sandbox) -> String {
    sandbox.keys.wait_ready("SigningKey", KEY);
    let key = sandbox.keys.wait_for("SigningKey", KEY, |key| {
        let status = &key["status"];
        status["keys"].as_array().is_some_and(|keys| keys.len() == 2)
            && status["activeKid"] != key["spec"]["revoked"][0]
    });
    key["status"]["activeKid"].as_str().unwrap().to_owned()
}
