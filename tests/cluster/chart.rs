//! The chart's objects, as the API server judges them. `make e2e` installs them for real.

use std::fs;

use serde_json::json;

use crate::support::*;

#[test]
fn every_object_is_valid_and_the_pods_meet_the_restricted_standard() {
    let namespace = Namespace::fresh(&Cluster::shared(), "chart");
    namespace.label("pod-security.kubernetes.io/warn", Some("restricted"));
    let options = "--set=ingress.enabled=true,dashboard.enabled=true,networkPolicy.enabled=true,\
        networkPolicy.outbound[0].ports[0].port=3128";
    let mut render = helm(&["template", "charts/keywheel", "-n", &namespace.name, options]);
    render.arg(format!("--set=admission.injection={}", namespace.cluster.can_inject()));

    let apply = ["apply", "--server-side", "--force-conflicts", "--dry-run=server", "-f-"];
    let applied = namespace.kubectl(&apply).feed(render.run().ok());

    assert_eq!(applied.stderr, "");
    assert!(applied.ok().contains("deployment.apps/release-name-keywheel-server"));
}

#[test]
fn viewers_read_the_resources_and_editors_write_them() {
    let sandbox = Sandbox::new();
    let keys = &sandbox.keys;
    let may = |user: &str, verb: &str, what: &[&str]| {
        let question = [&["auth", "can-i", "--as", user, verb], what].concat();
        keys.kubectl(&question).run().succeeded()
    };
    for role in ["view", "edit", "admin"] {
        let bind = ["create", "rolebinding", role, "--clusterrole", role, "--user", role];
        keys.kubectl(&bind).run().ok();
    }

    eventually("the roles to aggregate", || {
        may("view", "list", &["tokenissuers"])
            && may("edit", "patch", &["signingkeys"])
            && may("admin", "create", &["tokenissuers"])
            && may("view", "list", &["keymirrors"])
            && may("edit", "patch", &["keymirrors"])
    });
    assert!(!may("view", "patch", &["signingkeys"]));
    assert!(!may("view", "patch", &["keymirrors"]));
    assert!(!may("admin", "patch", &["keymirrors", "--subresource=status"]));
    assert!(!may("admin", "patch", &["signingkeys", "--subresource=status"]));
}

#[test]
fn with_key_namespaces_neither_daemon_reads_a_secret_elsewhere_or_at_home() {
    let sandbox = Sandbox::new();
    for role in [Role::Controller, Role::Server] {
        let api = sandbox.cluster.api.with_token(&sandbox.install.token(role));
        let code = |namespace: &Namespace, name: &str| {
            api.get(&namespace.path("secret", name)).unwrap_err().code
        };

        eventually("the Role", || code(&sandbox.keys, "absent") == 404);
        assert_eq!(code(&sandbox.consumer(), "absent"), 403);
        assert_eq!(code(&sandbox.system, "absent"), 403);
    }
}

#[test]
fn the_daemons_export_every_metric_that_an_alert_or_the_docs_name() {
    let sandbox = Sandbox::new();
    // Only a daemon that has a backend has those metrics. This one is down.
    let backends = tempfile::NamedTempFile::new().unwrap();
    let vault =
        json!({"address": format!("http://127.0.0.1:{}", free_port()), "tokenFile": "/dev/null"});
    fs::write(&backends, json!({"corp": {"namespaces": [], "vault": vault}}).to_string()).unwrap();
    let controller = sandbox.controller(&[&format!("--backends={}", backends.path().display())]);
    let server = sandbox.server(&["--allow-http-tokens", "--https-listen=127.0.0.1:0"]);
    let mut issuer = sandbox.issuer("payments", &json!({"algorithm": "ES256"}));
    issuer.wait_for_token();
    issuer.secret.push_str("wrong");
    issuer.token().unwrap_err();

    for file in ["charts/keywheel/files/alerts.yaml", "docs/monitoring.md"] {
        let text = fs::read_to_string(repository().join(file)).unwrap();
        let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
        for metric in words.filter(|word| word.starts_with("keywheel_")) {
            let declared = format!("# TYPE {} ", metric.trim_end_matches("_total"));
            eventually(metric, || (controller.metrics() + &server.metrics()).contains(&declared));
        }
    }
}
