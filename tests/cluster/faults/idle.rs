//! What it costs the API server that idle daemons know their views to be current.

use std::collections::BTreeMap;

use serde_json::json;

use crate::support::{Request, Role, Sandbox, eventually};

/// Long enough for a watch that no probe confirms to be replaced by a list.
const WATCHES: usize = 4;
const SECRETS_BY_NAME: usize = 12;

fn count(requests: &[Request], verb: &str) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    for request in requests.iter().filter(|request| request.verb == verb) {
        *counts.entry(request.resource.clone()).or_default() += 1;
    }
    counts
}

#[test]
fn idle_daemons_make_a_few_reads_of_each_kind_however_many_secrets_they_watch() {
    let sandbox = Sandbox::new();
    let issuer = |number| sandbox.issuer(&format!("key{number}"), &json!({"algorithm": "ES256"}));
    let issuers: Vec<_> = (0..SECRETS_BY_NAME).map(issuer).collect();
    let (controller, server) = (sandbox.controller(&[]), sandbox.server(&["--allow-http-tokens"]));
    for issuer in &issuers {
        sandbox.keys.wait_ready("TokenIssuer", &issuer.name);
        issuer.wait_for_token();
    }
    let wait_for_watches = |role, since: usize, watches| {
        eventually("watches to be renewed", || {
            // A probe then finds a version that only a bookmark can bring.
            sandbox.system.annotate(
                "serviceaccount",
                "default",
                "noise",
                &fastrand::u64(..).to_string(),
            );
            let requests = sandbox.requests(role).split_off(since);
            (count(&requests, "watch").get("tokenissuers") >= Some(&watches)).then_some(requests)
        })
    };
    let roles = [Role::Controller, Role::Server];
    // One whole watch, in which the last events of the start are sent.
    wait_for_watches(Role::Server, sandbox.requests(Role::Server).len(), 2);
    let settled = roles.map(|role| sandbox.requests(role).len());

    for (role, since) in roles.into_iter().zip(settled) {
        let requests = wait_for_watches(role, since, WATCHES);
        let (lists, watches) = (count(&requests, "list"), count(&requests, "watch"));
        println!("{}: lists {lists:?}, watches {watches:?}", role.name());
        assert!(watches["secrets"] >= SECRETS_BY_NAME * (WATCHES - 1), "{watches:?}");
        assert!(lists.keys().eq(watches.keys()), "a kind was never read: {lists:?}");
        let most = 2 * (watches["tokenissuers"] + 1);
        assert!(lists.values().all(|count| *count <= most), "{lists:?}");
        assert_eq!(requests.iter().find(|request| request.code != 200), None);
    }
    assert!(controller.metric("keywheel_controller_view_age_seconds", &[]).unwrap() < 60.0);
    assert!(server.metric("keywheel_server_view_age_seconds", &[]).unwrap() < 60.0);
}
