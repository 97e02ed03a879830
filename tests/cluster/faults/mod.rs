//! Whatever befalls the way to the API server, no token is rejected, no key is lost, the JWKS keeps
//! answering, and work resumes by itself.

mod bad_requests;
mod crashes;
mod etcd;
mod idle;
mod scene;

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use serde_json::json;

use crate::support::{Call, Daemon, Fault, Proxy, Role, eventually, fetch, throughout};
use scene::{BUSY, Scene};

fn writes_a_secret(call: &Call) -> bool {
    call.is_write() && call.path.contains("/secrets")
}

/// Strikes the first write to each path, and then one in three. A retry so gets through, and in the
/// course of a few rotations every kind of write is struck.
fn some_writes(fault: Fault) -> impl FnMut(&Call) -> Option<Fault> {
    let mut counts = HashMap::<_, u32>::new();
    move |call| {
        let count = counts.entry((call.method.clone(), call.path.clone())).or_default();
        *count += 1;
        (call.is_write() && *count % 3 == 1).then_some(fault)
    }
}

/// Strikes the next write of a Secret, and nothing else.
fn one_write(fault: Fault) -> impl FnMut(&Call) -> Option<Fault> {
    let mut fault = Some(fault);
    move |call| fault.take_if(|_| writes_a_secret(call))
}

#[test]
fn an_outage_ten_rotations_long_ends_with_the_key_that_was_announced() {
    let scene = Scene::start();
    scene.signed.wait_for_rotations(1);

    scene.proxy.fail_all(Fault::Disconnect);
    throughout(40, "the server is ready and serves keys", || {
        scene.server.is_ready() && !scene.busy.served_kids().is_empty()
    });
    let keys = &scene.sandbox.keys;
    let announced = keys.text("configmap", &scene.sandbox.key_set(BUSY), "jwks.json").unwrap();
    let signers = scene.signed.tally().kids.len();
    scene.proxy.heal();

    scene.signed.wait_for_kids(signers + 1);
    assert!(announced.contains(&scene.signed.tally().kids[signers]));
    scene.assert_unharmed();
}

#[test]
fn a_throttled_write_waits_as_long_as_it_was_told_to() {
    let scene = Scene::start();

    scene.proxy.inject(one_write(Fault::Throttle(3)));
    let refused = scene.proxy.wait_for_victim(writes_a_secret);
    let retry = eventually("the retry", || {
        let mut calls = scene.proxy.calls().into_iter();
        calls.find(|call| call.at > refused.at && call.is_write() && call.path == refused.path)
    });

    assert!(retry.at - refused.at >= Duration::from_secs(3));
    scene.assert_unharmed();
}

#[test]
fn throttling_of_everything_is_waited_out() {
    refuse_everything_for_a_while(Fault::Throttle(2));
}

#[test]
fn internal_errors_for_everything_are_waited_out() {
    refuse_everything_for_a_while(Fault::InternalError);
}

fn refuse_everything_for_a_while(fault: Fault) {
    let scene = Scene::start();

    scene.proxy.fail_all(fault);
    scene.proxy.wait_for_victim(|call| call.path.ends_with("/signingkeys"));
    throughout(15, "the server serves keys", || !scene.busy.served_kids().is_empty());
    scene.proxy.heal();

    // Backoff makes a few hundred requests at most, where a tight loop makes thousands.
    let refused: Vec<_> = scene.proxy.calls().into_iter().filter(|it| it.fault.is_some()).collect();
    let seconds = (refused[refused.len() - 1].at - refused[0].at).as_secs() + 1;
    assert!((refused.len() as u64) < 30 * seconds, "{} requests in {seconds} s", refused.len());
    scene.assert_unharmed();
}

#[test]
fn keys_rotate_while_some_writes_meet_internal_errors() {
    rotate_while_some_writes_meet(Fault::InternalError);
}

#[test]
fn keys_rotate_while_some_writes_land_and_lose_their_reply() {
    rotate_while_some_writes_meet(Fault::LoseReply);
}

/// The fault is there from before the first key, and never ends.
fn rotate_while_some_writes_meet(fault: Fault) {
    let scene = Scene::start_with(&[], |proxy| proxy.inject(some_writes(fault)));

    for object in ["/secrets", "-keyring", "-signer", ".jwks", "/status"] {
        scene.proxy.wait_for_victim(|call| call.path.ends_with(object));
    }

    scene.assert_unharmed();
}

#[test]
fn a_request_that_is_never_answered_is_given_up() {
    hang_one_write(Fault::NeverAnswer);
}

#[test]
fn a_reply_that_stops_after_its_head_is_given_up() {
    hang_one_write(Fault::NeverFinish);
}

fn hang_one_write(fault: Fault) {
    let scene = Scene::start();

    scene.proxy.inject(one_write(fault));
    scene.proxy.wait_for_victim(writes_a_secret);

    scene.assert_unharmed();
}

#[test]
fn watches_that_go_silent_are_opened_again() {
    let scene = Scene::start();

    scene.proxy.silence_watches();
    let newcomer = scene.sandbox.issuer("newcomer", &json!({"algorithm": "ES256"}));

    newcomer.wait_for_token();
    scene.assert_unharmed();
}

#[test]
fn after_a_broken_connection_and_410_gone_a_new_list_brings_what_was_added_and_what_was_deleted() {
    let scene = Scene::start();
    let keys = &scene.sandbox.keys;
    let leaver = scene.sandbox.issuer("leaver", &json!({"algorithm": "ES256"}));
    leaver.wait_for_token();

    scene.proxy.fail_all(Fault::Disconnect);
    keys.delete("TokenIssuer", &leaver.name);
    keys.delete("configmap", &scene.sandbox.key_set(&leaver.name));
    let newcomer = scene.sandbox.issuer("newcomer", &json!({"algorithm": "ES256"}));
    let mut told = HashSet::new();
    scene.proxy.inject(move |call| {
        (call.watch_from.is_some() && told.insert(call.path.clone())).then_some(Fault::Gone)
    });

    scene.proxy.wait_for_victim(|call| call.fault == Some(Fault::Gone));
    newcomer.wait_for_token();
    eventually("the deleted issuer to go", || fetch(&leaver.jwks_url()).status == 404);
    keys.wait_for("configmap", &scene.sandbox.key_set(&leaver.name), |_| true);
    scene.assert_unharmed();
}

#[test]
fn a_leader_paused_past_its_lease_cannot_undo_its_successors_work() {
    const LEASE: &[&str] = &["--lease-duration=6s"];
    let leads = |daemon: &Daemon| daemon.metric("keywheel_leader", &[]) == Some(1.0);
    let scene = Scene::start_with(LEASE, |_| ());
    // The server shares the first controller's proxy, but writes no Secret.
    let (sleeper, its_proxy): (&Daemon, &Proxy) = (&scene.controller, &scene.proxy);

    its_proxy.inject(one_write(Fault::Delay));
    let stale_write = its_proxy.wait_for_victim(writes_a_secret);
    sleeper.pause();
    let successor = scene.sandbox.daemon(Role::Controller, &scene.sandbox.cluster.api.url, LEASE);
    eventually("the successor to lead", || leads(&successor));
    scene.signed.wait_for_rotations(2);
    its_proxy.heal();
    sleeper.resume();

    let answer = eventually("the stale write to arrive", || {
        its_proxy.calls().iter().find(|call| call.at == stale_write.at)?.status
    });
    assert_eq!(answer, 409);
    eventually("one leader", || leads(&successor) != leads(sleeper));
    scene.assert_unharmed();
}
