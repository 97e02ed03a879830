//! The API server goes on answering, but what it says is no longer what happened.

use serde_json::json;

use crate::support::{Daemon, Etcd, Issuer, Reach, Sandbox, Setup, eventually, kids};

const CONTROLLER_AGE: &str = "keywheel_controller_view_age_seconds";
const SERVER_AGE: &str = "keywheel_server_view_age_seconds";

fn own_cluster() -> Sandbox {
    Sandbox::with(Setup { reach: Reach::WholeCluster, ..Setup::default() })
}

fn quick_issuer(sandbox: &Sandbox, name: &str) -> Issuer {
    sandbox.issuer(name, &json!({"algorithm": "ES256"}))
}

fn signing_kid(issuer: &Issuer) -> String {
    jsonwebtoken::decode_header(issuer.wait_for_token()).unwrap().kid.unwrap()
}

#[test]
fn running_daemons_follow_a_restored_etcd_whose_revision_is_behind_theirs() {
    follow_a_restore(false);
}

#[test]
fn running_daemons_follow_a_restored_etcd_whose_revision_has_overtaken_theirs() {
    follow_a_restore(true);
}

fn follow_a_restore(overtakes: bool) {
    let sandbox = own_cluster();
    let (keys, etcd) = (&sandbox.keys, Etcd::of(&sandbox));
    let [payments, reports, orders] =
        ["payments", "reports", "orders"].map(|name| quick_issuer(&sandbox, name));
    let consumer = sandbox.consumer();
    let mut daemons = [sandbox.controller(&[]), sandbox.server(&["--allow-http-tokens"])];
    let copy = || consumer.text("configmap", &sandbox.key_set("payments"), "jwks.json");
    let [leaked, _, _] = [&payments, &reports, &orders].map(signing_kid);
    eventually("a copy", copy);
    etcd.back_up();

    etcd.advance_to(etcd.revision() + 1_000);
    let [later, with_new_secret] = ["later", "orders"].map(|name| quick_issuer(&sandbox, name));
    keys.annotate("SigningKey", "payments", "keywheel.dev/rotate", "force:1");
    eventually("a rotation", || signing_kid(&payments) != leaked);
    later.wait_for_token();
    with_new_secret.wait_for_token();
    let before_the_restore = etcd.revision();

    if overtakes {
        daemons.iter().for_each(Daemon::pause);
    }
    etcd.restore();
    keys.patch("SigningKey", "payments", json!({"spec": {"revoked": [leaked]}}));
    keys.patch("TokenIssuer", "reports", json!({"spec": {"clients": []}}));
    if overtakes {
        etcd.advance_to(before_the_restore + 100);
        daemons.iter().for_each(Daemon::resume);
    }

    let published = eventually("the controller to revoke the key", || {
        copy().map(|jwks| kids(&jwks)).filter(|kids| !kids.contains(&leaked))
    });
    eventually("the server to serve the same keys", || payments.served_kids() == published);
    assert!(published.contains(&signing_kid(&payments)));
    // Its client's Secret, which is watched by name, has the value from before the backup again.
    orders.wait_for_token();
    eventually("the removed client to be refused", || reports.grant().unwrap().status == 401);
    eventually("the later issuer to go", || later.grant().unwrap().status == 404);
    assert!(daemons.iter_mut().all(Daemon::is_running));
}

#[test]
fn daemons_whose_api_server_has_lost_etcd_say_so_and_tokens_stop_while_keys_are_served() {
    let sandbox = own_cluster();
    let (issuer, etcd) = (quick_issuer(&sandbox, "payments"), Etcd::of(&sandbox));
    let leases = ["--lease-duration=1h"];
    let controllers = [sandbox.controller(&leases), sandbox.controller(&leases)];
    let server = sandbox.server(&["--allow-http-tokens", "--max-staleness=20s"]);
    issuer.wait_for_token();
    controllers.iter().for_each(Daemon::wait_ready);
    let served = issuer.served_kids();

    etcd.pause();
    eventually("tokens to stop", || issuer.grant().unwrap().status == 503);
    eventually("the refusal in the log", || server.logs().contains(r#""reason":"Stale""#));
    eventually("the server to say so", || server.logs().contains("may have been revoked"));
    assert_eq!(server.metric("keywheel_server_stale", &[]), Some(1.0));
    // That is older than a view of a healthy cluster gets.
    for controller in &controllers {
        eventually("an old view", || controller.metric(CONTROLLER_AGE, &[]) > Some(45.0));
    }
    assert!(server.metric(SERVER_AGE, &[]) > Some(20.0) && server.is_ready());
    assert_eq!(issuer.served_kids(), served);

    etcd.resume();
    issuer.wait_for_token();
    eventually("the server to say so", || server.logs().contains("current again"));
    for controller in &controllers {
        eventually("a current view", || controller.metric(CONTROLLER_AGE, &[]).unwrap() < 40.0);
    }
}
