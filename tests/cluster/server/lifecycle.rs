use serde_json::json;

use super::{assert_error, quick_key, secret_client};
use crate::support::{
    Fault, JWT_BEARER, LiveTokens, Proxy, Role, Run, Sandbox, TokenService, assert_says,
    eventually, fetch, http, keywheel, send, throughout, unix_now,
};

#[test]
fn tokens_granted_through_rotations_and_a_restart_verify_until_they_expire() {
    let sandbox = Sandbox::new();
    let rotation = json!({"every": "3s", "announce": "2s", "maxTokenLifetime": "4s", "mountDelay": "0s", "clockSkew": "0s"});
    let issuer = sandbox.issuer("payments", &json!({"algorithm": "ES256", "rotation": rotation}));
    let (_controller, mut server) =
        (sandbox.controller(&[]), sandbox.server(&["--allow-http-tokens"]));
    let tokens = LiveTokens::new(&sandbox.keys, "payments").lifetime(4);
    let traffic = tokens.tokens_from(move || issuer.token().ok()).start();
    traffic.wait_for_rotations(2);
    server.restart();
    traffic.wait_for_rotations(2);
    traffic.assert_none_rejected();
}

#[test]
fn a_revoked_key_stops_signing_and_leaves_the_served_set() {
    let sandbox = Sandbox::new();
    let issuer = sandbox.issuer("payments", &quick_key());
    let _daemons = (sandbox.controller(&[]), sandbox.server(&["--allow-http-tokens"]));
    let signing_kid = || jsonwebtoken::decode_header(issuer.wait_for_token()).unwrap().kid.unwrap();
    let leaked = signing_kid();
    sandbox.keys.patch("SigningKey", "payments", json!({"spec": {"revoked": [leaked]}}));
    eventually("the key to be unpublished", || !issuer.served_kids().contains(&leaked));
    assert!(issuer.served_kids().contains(&signing_kid()));
}

#[test]
fn a_quiet_cluster_is_not_taken_for_a_lost_one() {
    let sandbox = Sandbox::new();
    let rotation = json!({"maxTokenLifetime": "4s", "mountDelay": "0s"});
    let issuer = sandbox.issuer("payments", &json!({"algorithm": "ES256", "rotation": rotation}));
    let _daemons = (sandbox.controller(&[]), sandbox.server(&["--allow-http-tokens"]));
    issuer.wait_for_token();
    for _ in 0..8 {
        std::thread::sleep(std::time::Duration::from_secs(1));
        eventually("a token of full length", || {
            issuer.grant().unwrap().json()["expires_in"]
                .as_u64()
                .is_some_and(|seconds| seconds >= 3)
        });
    }
    let requests = sandbox.requests(Role::Server);
    assert!(
        requests.iter().any(|request| request.verb == "get" && request.name == "payments-signer")
    );
}

#[test]
fn a_cut_off_replica_issues_no_token_that_could_outlive_its_key() {
    let sandbox = Sandbox::new();
    let rotation = json!({"maxTokenLifetime": "5s", "mountDelay": "2s"});
    let issuer = sandbox.issuer("payments", &json!({"algorithm": "ES256", "rotation": rotation}));
    let (_controller, proxy) = (sandbox.controller(&[]), Proxy::to(&sandbox.cluster.api));
    let _server = sandbox.daemon(Role::Server, &proxy.url, &["--allow-http-tokens"]);
    issuer.wait_for_token();
    proxy.fail_all(Fault::Disconnect);
    proxy.wait_for_victim(|call| call.path.contains("secrets"));
    let covered_until = unix_now() + 2 + 5;
    eventually("tokens to shorten, and then stop", || {
        let Ok(token) = issuer.token() else { return true };
        let claims =
            jsonwebtoken::dangerous::insecure_decode::<serde_json::Value>(token).unwrap().claims;
        assert!(claims["exp"].as_u64().unwrap() <= covered_until);
        false
    });
    assert_error(&issuer.grant().unwrap(), 503, "temporarily_unavailable");
    proxy.heal();
    issuer.wait_for_token();
}

#[test]
fn a_cut_off_replica_serves_the_clients_it_can_check_alone_until_max_staleness() {
    let sandbox = Sandbox::new();
    let proxy = Proxy::to(&sandbox.cluster.api);
    let clients = json!([secret_client("billing"), {"id": "pod", "auth": {"serviceAccount": {"name": "default"}}}]);
    let mut service =
        TokenService::start_in(sandbox, &proxy.url, &["--max-staleness=12s"], &clients);
    let secret = service.secret("billing-client");
    let account = service.sandbox.keys.account_token("default", &[&service.url]);
    service.server.restart();
    service.server.wait_ready();
    let by_secret = || service.request(&[]).basic_auth("billing", Some(&secret));
    let age = || service.server.metric("keywheel_server_view_age_seconds", &[]).unwrap();

    proxy.fail_all(Fault::Disconnect);
    assert_error(
        &service.post(&[JWT_BEARER, ("client_assertion", &account)]),
        503,
        "temporarily_unavailable",
    );
    let refusal = eventually("tokens to stop", || {
        let (before, reply) = (age(), send(by_secret()).unwrap());
        assert!(if reply.status == 200 { before <= 12.0 } else { age() > 12.0 }, "{reply:?}");
        (reply.status != 200).then_some(reply)
    });
    assert_eq!((refusal.status, refusal.header("retry-after")), (503, Some("1")));
    service.assert_logged("Stale", "--max-staleness");
    proxy.heal();
    service.wait_for_grant(by_secret);
}

#[test]
fn a_stopping_replica_turns_unready_but_answers_until_it_has_drained() {
    let sandbox = Sandbox::new();
    let issuer = sandbox.issuer("payments", &quick_key());
    let _controller = sandbox.controller(&[]);
    let server = sandbox.server(&["--allow-http-tokens", "--drain=1h"]);
    issuer.wait_for_token();
    let probes =
        || ["/", "/healthz"].map(|path| fetch(&format!("{}{path}", sandbox.public_url)).status);
    assert_eq!(probes(), [200, 200]);
    server.terminate();
    eventually("it to turn unready", || !server.is_ready());
    assert_eq!(probes(), [503, 503]);
    assert_eq!(server.metric("keywheel_http_requests_total", &[("endpoint", "other")]), None);
    eventually("it to end keep-alive", || {
        send(http().get(issuer.jwks_url())).unwrap().header("connection") == Some("close")
    });
    throughout(1, "it issues tokens", || issuer.token());
}

#[test]
fn flags_that_cannot_work_are_refused_at_start() {
    let refusal = |flags: &[&str]| keywheel(&[&["server"], flags].concat()).run().failure();
    assert_says(&refusal(&[]), &["--https-listen", "--http-listen"]);
    assert_says(&refusal(&["--http-listen=127.0.0.1:0", "--max-staleness=0s"]), &["3s or more"]);
    assert_says(&refusal(&["--http-listen=127.0.0.1:0", "--idle-timeout=5s"]), &["15s or more"]);
    let overlapping = [
        "--http-listen=127.0.0.1:0",
        "--public-url=https://id.test",
        "--issuer-prefix=a=https://id.test/a",
    ];
    assert_says(&refusal(&overlapping), &["overlaps https://id.test"]);
}
