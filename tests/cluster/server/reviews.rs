//! ServiceAccount tokens, when the API server is slow or keeps its keys to itself.

use std::thread;

use serde_json::json;

use crate::support::{Call, Fault, JWT_BEARER, Proxy, Sandbox, TokenService, eventually};
use crate::support::{send, token_request};

fn behind_proxy() -> (TokenService, Proxy) {
    let sandbox = Sandbox::new();
    let proxy = Proxy::to(&sandbox.cluster.api);
    let client = json!({"id": "billing", "auth": {"serviceAccount": {"name": "default"}}});
    (TokenService::start_in(sandbox, &proxy.url, &[], &json!([client])), proxy)
}

fn new_tokens(service: &TokenService, count: usize) -> Vec<String> {
    (0..count).map(|_| service.sandbox.keys.account_token("default", &[&service.url])).collect()
}

fn status(service: &TokenService, token: &str) -> u16 {
    let form = [JWT_BEARER, ("client_assertion", token)];
    send(token_request(&service.https, &service.url, &form)).unwrap().status
}

fn is_review(call: &Call) -> bool {
    call.path.ends_with("/tokenreviews")
}

#[test]
fn what_a_slow_api_server_has_no_time_for_is_refused_unsent_and_the_rest_succeed() {
    const AT_ONCE: usize = 32;
    let (service, proxy) = behind_proxy();
    let (service, tokens) = (&service, new_tokens(&service, AT_ONCE + 8));
    let (first, late) = tokens.split_at(AT_ONCE);
    let reviews = || proxy.calls().iter().filter(|call| is_review(call)).count();
    proxy.inject(|call| is_review(call).then_some(Fault::Delay));
    thread::scope(|scope| {
        let ask = |token| scope.spawn(move || status(service, token));
        let first: Vec<_> = first.iter().map(|token| ask(token)).collect();
        eventually("the reviews to be sent", || reviews() == AT_ONCE);
        let late: Vec<_> = late.iter().map(|token| ask(token)).collect();
        assert!(late.into_iter().all(|asked| asked.join().unwrap() == 503));
        assert_eq!(reviews(), AT_ONCE);
        proxy.heal();
        assert!(first.into_iter().all(|asked| asked.join().unwrap() == 200));
    });
    service.assert_logged("Busy", "the API server is too slow");
    assert_eq!(status(service, &late[0]), 200, "the refusal was remembered");
}

#[test]
fn a_kid_that_the_cluster_does_not_publish_is_not_slowed_once_it_has_passed_a_review() {
    let (service, proxy) = behind_proxy();
    proxy.inject(|call| (call.path == "/openid/v1/jwks").then_some(Fault::InternalError));
    let (service, tokens) = (&service, new_tokens(&service, 31));
    assert_eq!(status(service, &tokens[0]), 200);
    proxy.wait_for_victim(|_| true);
    thread::scope(|scope| {
        for token in &tokens[1..] {
            scope.spawn(move || assert_eq!(status(service, token), 200));
        }
    });
}
