//! Which requests the controller makes for a tenant, and how many at once.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::controller::STILL;
use crate::support::pods::READ_ONCE;
use crate::support::{Call, Fault, Namespace, Payments, Proxy, Role, Sandbox, Setup};
use crate::support::{eventually, throughout};

fn apply_keys(namespace: &Namespace, count: usize, spec: impl Fn(usize) -> String) {
    for number in 0..count {
        let spec = spec(number);
        namespace.apply(&format!(
            "{{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {{name: k{number}}}, spec: {spec}}}"
        ));
    }
}

/// A key with copies in more namespaces than are asked at once. `Payments::consumer` is the one with pods.
fn widely_copied(spec: &str) -> (Payments, Proxy, Vec<Namespace>) {
    let (payments, proxy) = Payments::absent_behind_proxy(&[]);
    let others: Vec<_> = (0..9).map(|_| payments.sandbox.consumer()).collect();
    payments.apply(spec);
    payments.wait_until(|key| key["status"]["copies"]["current"] == 10);
    (payments, proxy, others)
}

#[test]
fn a_rotation_lists_pods_only_where_the_key_has_some() {
    let (payments, proxy, _) = widely_copied(STILL);
    payments.consumer.run_pod(payments.verifier("reader", READ_ONCE));
    payments.request("refresh", "to see the pod");
    payments.wait_until(|key| key["status"]["refresh"]["unreachable"] == 1);

    let earlier = proxy.calls().len();
    payments.force_rotation();
    let is_list = |call: &&Call| call.path.ends_with("/pods") && call.watch_from.is_none();
    let calls = proxy.calls();
    let mut listed: BTreeSet<_> =
        calls[earlier..].iter().filter(is_list).map(|it| &*it.path).collect();
    // The watches' probes go there.
    listed.retain(|path| !path.contains(&payments.sandbox.system.name));
    let expected = [payments.home(), &payments.consumer].map(|it| it.path("pod", ""));
    assert_eq!(listed, expected.iter().map(|path| path.trim_end_matches('/')).collect());
}

#[test]
fn with_a_short_announcement_a_pod_that_the_cache_has_missed_still_holds_the_rotation() {
    let (payments, proxy, others) = widely_copied("{algorithm: ES256, rotation: {announce: 1s}}");
    proxy.inject(|call| (call.path == "/api/v1/pods").then_some(Fault::NeverAnswer));
    // Each of the two watches of pods is renewed within 20 s.
    eventually("both watches to hang", || {
        proxy
            .calls()
            .iter()
            .filter(|call| call.fault.is_some() && call.watch_from.is_some())
            .count()
            >= 2
    });
    others[8].run_pod(payments.verifier("unseen", READ_ONCE));
    // The pod has this Next key, but not the one after it.
    let active = payments.force_rotation();
    payments.request("rotate", "again");
    let key = payments.wait_until(|key| key["status"]["holds"][0]["reason"] == "ReadOnceVerifier");
    assert_eq!(key["status"]["activeKid"], active);
}

#[test]
fn a_namespace_that_hangs_gets_a_bounded_number_of_writes_from_all_keys_together() {
    const KEYS: usize = 60;
    const MOST: usize = 48;
    let (payments, proxy) = Payments::absent_behind_proxy(&[]);
    let (home, healthy) = (payments.home(), payments.sandbox.consumer());
    apply_keys(home, KEYS, |_| STILL.to_owned());
    let is_copied = |key: &Value| key["status"]["copies"]["current"] == 2;
    let keys: Vec<_> =
        (0..KEYS).map(|it| home.wait_for("SigningKey", &format!("k{it}"), is_copied)).collect();

    let hanging = payments.consumer.path("configmap", "");
    proxy.inject(move |call| {
        (call.is_write() && call.path.starts_with(&hanging)).then_some(Fault::NeverAnswer)
    });
    let revoke = |key: &Value| {
        let (name, kid) = (key["metadata"]["name"].as_str().unwrap(), &key["status"]["activeKid"]);
        home.patch("SigningKey", name, json!({"spec": {"revoked": [kid]}}));
        (payments.sandbox.key_set(name), kid.as_str().unwrap().to_owned())
    };
    for (set, kid) in keys.iter().map(revoke).collect::<Vec<_>>() {
        healthy.wait_for("configmap", &set, |copy| !copy["data"].to_string().contains(&kid));
    }
    let under_way =
        || proxy.calls().iter().filter(|it| it.fault.is_some() && !it.is_abandoned).count();
    eventually("the limit to be reached", || under_way() >= MOST);
    // Retries have a limit of their own, but begin only when a first attempt has had its 40 s.
    let first = proxy.wait_for_victim(|_| true).at;
    throughout(2, "it holds", || under_way() <= MOST || first.elapsed().as_secs() >= 40);
}

#[test]
fn a_namespace_whose_statuses_and_events_hang_delays_no_other() {
    let sandbox = Sandbox::with(Setup { more_key_namespaces: 1, ..Setup::default() });
    let (proxy, noisy) = (Proxy::to(&sandbox.cluster.api), &sandbox.more_keys[0]);
    let name = format!("/namespaces/{}/", noisy.name);
    proxy.inject(move |call| {
        let hangs = call.path.ends_with("/status") || call.path.ends_with("/events");
        (hangs && call.path.contains(&name)).then_some(Fault::NeverAnswer)
    });
    let _controller = sandbox.daemon(Role::Controller, &proxy.url, &[]);
    apply_keys(noisy, 10, |_| STILL.to_owned());
    for number in 0..40 {
        noisy.apply(&format!(
            "{{apiVersion: keywheel.dev/v1, kind: TokenIssuer, metadata: {{name: k{number}}}, \
               spec: {{signingKeyRef: {{name: k{number}}}}}}}"
        ));
    }
    proxy.wait_for_victim(|call| call.path.ends_with("/events"));

    // In one line, the hanging writes would take ten times 40 s.
    sandbox.issuer("payments", &json!({"algorithm": "ES256"}));
    sandbox.keys.wait_ready("TokenIssuer", "payments");
    eventually("an event", || !sandbox.keys.list("event").is_empty());
}

#[test]
fn past_200_input_secrets_a_namespace_gets_no_more_watches_and_is_polled() {
    const KEYS: usize = 210;
    let payments = Payments::absent();
    let home = payments.home();
    apply_keys(home, KEYS, |number| format!("{{import: {{secretRef: {{name: file{number}}}}}}}"));
    let says = |number, words: &str| {
        home.wait_for("SigningKey", &format!("k{number}"), |key| {
            key["status"].to_string().contains(words)
        });
    };
    (0..KEYS).for_each(|number| says(number, "there is no Secret"));
    let watched = || {
        let requests = payments.sandbox.requests(Role::Controller).into_iter();
        let watches = requests.filter(|it| it.verb == "watch" && it.name.starts_with("file"));
        watches.map(|it| it.name).collect::<BTreeSet<_>>()
    };
    eventually("the watches", || watched().len() >= 200);
    let before = watched();
    let polled = (0..KEYS).find(|number| !before.contains(&format!("file{number}"))).unwrap();
    home.put_secret(&format!("file{polled}"), &[("key", b"")]);
    says(polled, "it is empty");
    assert_eq!(watched().len(), 200);
}
