//! Strangers in Vault, and daemons that cannot use it.

use serde_json::{Value, json};

use super::cli::{names_in_vault, wait_for_real_keys};
use super::service::{Service, in_vault};
use crate::programs;
use crate::support::{
    Daemon, Fault, Proxy, Reach, Role, Run, Sandbox, Setup, Vault, assert_says, eventually,
};

const STRANGERS: &str = "keywheel_backend_strangers";

/// `keywheel check` reads the whole cluster, so this has one of its own.
pub fn in_own_cluster() -> Service {
    let sandbox = Sandbox::with(Setup { reach: Reach::WholeCluster, ..Setup::default() });
    let vault = Vault::start(&programs::vault(), &sandbox);
    let service = Service::launch(sandbox, vault, &in_vault(), Vault::backends);
    service.wait_ready();
    service
}

/// Waits until the check `backends` has exactly one fault for each phrase, and returns all that it says.
#[track_caller]
pub fn expect_faults(service: &Service, daemons: &[&Daemon], phrases: &[&str]) -> String {
    let flag = |it: &&Daemon| format!(" --metrics-url=http://{}/metrics", it.address("metrics"));
    let line = format!("check -o json{}", daemons.iter().map(flag).collect::<String>());
    eventually(&format!("the faults {phrases:?}"), || {
        let report: Value = serde_json::from_str(&service.keywheel(&line).stdout).unwrap();
        let own =
            report["findings"].as_array().unwrap().iter().filter(|it| it["check"] == "backends");
        let text = |it: &Value| {
            format!("{}: {}", it["message"].as_str().unwrap(), it["fix"].as_str().unwrap_or(""))
        };
        let faults: Vec<_> = own.clone().filter(|it| it["level"] == "fault").map(text).collect();
        let is_expected = faults.len() == phrases.len()
            && faults.iter().zip(phrases).all(|(fault, phrase)| fault.contains(phrase));
        if is_expected { Ok(own.map(text).collect::<Vec<_>>().join("\n")) } else { Err(faults) }
    })
}

#[test]
fn check_names_strangers_and_never_advises_deleting_a_key_that_may_sign() {
    let mut service = in_own_cluster();
    let keys = service.sandbox.keys.clone();
    let [active, next] = names_in_vault(&wait_for_real_keys(&service));
    service.vault.create_key("another-teams", "ed25519");
    let said = expect_faults(&service, &[&service.controller, &service.server], &[]);
    assert_says(&said, &["2 daemons can sign with backend corp", "corp has no strangers"]);

    let backup = keys.kubectl(&["get", "secret", "payments-keyring", "-o", "yaml"]).run().ok();
    keys.delete("secret", "payments-keyring");
    service.wait_until(|key| key["status"]["recoverWith"].is_string());
    // In place of waiting a minute for the next listing.
    service.controller.restart();
    assert_says(&expect_faults(&service, &[], &["delete NONE yet"]), &[&active, &next]);
    assert_eq!(service.controller.metric(STRANGERS, &[("backend", "corp")]), Some(2.0));

    // The listing is now older than the keyring.
    service.controller.kill();
    keys.kubectl(&["create", "-f", "-"]).feed(backup).ok();
    expect_faults(&service, &[], &[]);
    let long_ago = json!({"spec": {"renewTime": "2020-01-01T00:00:00.000000Z"}});
    let lease = "/apis/coordination.k8s.io/v1/namespaces";
    let lease = format!("{lease}/{}/leases/keywheel-backends", service.sandbox.system.name);
    let api = &service.sandbox.cluster.api;
    let mut stale = api.get(&lease).unwrap();
    stale["spec"] = long_ago["spec"].clone();
    api.put(&lease, &stale).unwrap();
    let advice =
        format!("kubectl delete lease keywheel-backends -n {}", service.sandbox.system.name);
    expect_faults(&service, &[], &[&advice]);
    service.sandbox.cluster.shell(&advice).run().ok();
    expect_faults(&service, &[&service.server], &["no controller has listed"]);

    (0..205).for_each(|n| service.vault.create_key(&format!("keywheel_gone_old_{n}"), "ed25519"));
    service.controller.restart();
    expect_faults(&service, &[], &["has 200 strangers", "has 5 more strangers"]);
    assert_eq!(service.vault.keys().len(), 208);

    service.vault.seal();
    service.controller.restart();
    expect_faults(&service, &[], &["could not check backend corp for strangers"]);
    assert_eq!(service.controller.metric(STRANGERS, &[]), None);
}

#[test]
fn check_names_a_server_that_cannot_sign_has_other_settings_or_cannot_be_asked() {
    let service = in_own_cluster();
    let server =
        |flags: &[&str]| service.sandbox.server(&[flags, &["--http-listen=127.0.0.1:0"]].concat());
    let adjusted =
        |adjust: fn(&mut Value)| server(&[&service.vault.backends_with(Role::Server, adjust)]);
    for (other, phrase) in [
        (
            adjusted(|it| it["vault"]["login"]["serverRole"] = json!("typo")),
            "cannot sign with backend corp",
        ),
        (adjusted(|it| it["namespaces"] = json!(["*"])), "disagree on backend corp"),
        (server(&[]), "has no backend corp"),
    ] {
        let said = expect_faults(&service, &[&service.controller, &other], &[phrase]);
        assert_says(&said, &[&other.address("metrics")]);
    }
    let wrong = format!("check --metrics-url http://{}/healthz", service.server.address("metrics"));
    assert_says(&service.keywheel(&wrong).stdout, &["is not the whole of Keywheel's /metrics"]);

    // The pod has no address, so the API server finds it and has nowhere to send the request.
    let system = &service.sandbox.system;
    system.apply(
        "{apiVersion: v1, kind: Pod, metadata: {name: server-0, labels: {app.kubernetes.io/component: server}},
          spec: {containers: [{name: server, image: keywheel, args: [server, '--metrics-listen=:9090']}]}}",
    );
    let ready = json!({"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]});
    system.patch("pod", "server-0/status", json!({"status": ready}));
    let said =
        expect_faults(&service, &[], &[&format!("could not ask server {}/server-0", system.name)]);
    assert_says(&said, &["address not allowed", "--metrics-url URL"]);
}

#[test]
fn only_keys_that_are_truly_left_behind_in_the_controllers_namespaces_are_counted() {
    let sandbox = Sandbox::with(Setup { more_key_namespaces: 1, ..Setup::default() });
    let vault = Vault::start(&programs::vault(), &sandbox);
    let doomed = sandbox.more_keys[0].clone();
    sandbox.issuer_in(&doomed, "payments", &in_vault());
    let mut service = Service::launch(sandbox, vault, &in_vault(), Vault::backends);
    wait_for_real_keys(&service);
    doomed.wait_ready("SigningKey", "payments");
    let (sandbox, vault) = (&service.sandbox, &service.vault);
    vault.create_key("keywheel_another-installs_payments_1", "ed25519");
    let leaving = format!("keywheel_{}_payments_1", sandbox.keys.name);
    vault.create_key(&leaving, "ed25519");

    // A second backend shares the mount, and a key is deleted between the listing and the read of the keyrings.
    let flag = vault.backends(Role::Controller);
    let mut file: Value =
        serde_json::from_slice(&std::fs::read(flag.split_once('=').unwrap().1).unwrap()).unwrap();
    file["twin"] = file["corp"].clone();
    let flag = format!("--backends={}", vault.file(&file.to_string()).display());
    let (proxy, secrets) = (
        Proxy::to(&sandbox.cluster.api),
        format!("/api/v1/namespaces/{}/secrets", sandbox.keys.name),
    );
    // The listing waits until the caches have made their own lists of Secrets.
    vault.process.pause();
    service.controller = sandbox.daemon(Role::Controller, &proxy.url, &[&flag]);
    service.controller.wait_ready();
    proxy.inject(move |call| {
        (call.path == secrets && call.watch_from.is_none()).then_some(Fault::Delay)
    });
    vault.process.resume();
    eventually("both backends to be listed", || {
        proxy.calls().iter().filter(|call| call.fault.is_some()).count() >= 2
    });
    vault.delete_key(&leaving);
    proxy.heal();
    let count = |daemon: &Daemon, backend| {
        eventually("a count", || daemon.metric(STRANGERS, &[("backend", backend)]))
    };
    assert_eq!(["corp", "twin"].map(|it| count(&service.controller, it)), [0.0, 0.0]);

    doomed.kubectl(&["delete", "namespace", &doomed.name]).run().ok();
    service.controller.restart();
    assert_eq!(count(&service.controller, "corp"), 2.0);
}
