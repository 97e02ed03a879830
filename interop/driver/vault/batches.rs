//! Signatures that are wanted at the same time, and share a request to Vault.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};

use super::relay::Relay;
use super::service::{NAME, Service, in_vault, sandbox_and_vault};
use crate::support::{CLIENT, eventually, http, send};

const CALLERS: usize = 48;
const ROUNDS: usize = 3;

#[test]
fn many_callers_at_once_each_get_a_valid_token_of_their_own() {
    let (sandbox, vault) = sandbox_and_vault();
    // Without the delay, a fast machine would have few requests to put together.
    let relay = Relay::to(&vault, Duration::from_millis(100));
    let service =
        Service::launch(sandbox, vault, &in_vault(), |it, role| relay.for_the_server(it, role));
    let keys = &service.sandbox.keys;
    let mut spec = keys.get("TokenIssuer", NAME).unwrap()["spec"].take();
    spec["clients"][0]["sign"] = json!({"claims": ["email"]});
    keys.patch("TokenIssuer", NAME, json!({"spec": spec}));
    service.wait_ready();

    let ask_both = |caller: usize, round: usize| {
        let subject = format!("user-{caller}-{round}");
        let signed = service.verified(&sign_for(&service, &subject));
        assert_eq!(signed["sub"], subject);
        [signed, service.verified(&service.issuer.wait_for_token())]
    };
    let claims: Vec<Value> = thread::scope(|scope| {
        let work =
            |caller| move || (0..ROUNDS).flat_map(|it| ask_both(caller, it)).collect::<Vec<_>>();
        let callers: Vec<_> = (0..CALLERS).map(|caller| scope.spawn(work(caller))).collect();
        callers.into_iter().flat_map(|caller| caller.join().unwrap()).collect()
    });

    let ids: BTreeSet<_> = claims.iter().map(|it| it["jti"].as_str().unwrap()).collect();
    assert_eq!(ids.len(), 2 * CALLERS * ROUNDS);
    let exchanges = relay.exchanges();
    let sizes = exchanges.iter().filter_map(|it| it.body["batch_input"].as_array().map(Vec::len));
    assert!(sizes.max() > Some(1), "no request was shared");
    // Callers try again after a refusal, which would hide a signature that went to the wrong one.
    assert!(!service.server.logs().contains("is not the key that was published"));
}

fn sign_for(service: &Service, subject: &str) -> String {
    let (issuer, claims) = (&service.issuer, json!({"sub": subject}).to_string());
    eventually("a token from /sign", || {
        let request = http().post(issuer.sign_url()).form(&[("claims", &claims)]);
        let reply = send(request.basic_auth(CLIENT, Some(&issuer.secret))).unwrap();
        reply.json()["token"].as_str().map(str::to_owned).ok_or(reply)
    })
}
