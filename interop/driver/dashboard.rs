//! The chart's dashboard: Prometheus evaluates each of its queries on what the daemons export.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::*;

fn queries() -> Vec<String> {
    let text =
        fs::read_to_string(repository().join("charts/keywheel/files/dashboard.json")).unwrap();
    let dashboard: Value = serde_json::from_str(&text).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter().filter(|it| it["type"] != "row");
    let targets = panels.flat_map(|panel| panel["targets"].as_array().unwrap());
    let filled = |target: &Value| {
        let query = target["expr"].as_str().unwrap().replace("$__rate_interval", "2m");
        // A fallback would hide a metric that does not exist.
        query.replace("$namespace", ".*").replace(" or vector(0)", "")
    };
    targets.map(filled).collect()
}

/// Each series starts at 0 and reaches its value a minute later, so that a counter has a rate.
fn as_series(scrapes: &[(&str, String)]) -> Vec<Value> {
    let mut series = BTreeMap::new();
    for (daemon, scrape) in scrapes {
        for line in scrape.lines().filter(|line| !line.starts_with('#')) {
            let (name, value) = line.rsplit_once(' ').unwrap();
            let (metric, labels) = name.trim_end_matches('}').split_once('{').unwrap_or((name, ""));
            series.insert(format!(r#"{metric}{{job="{daemon}",{labels}}}"#), format!("0 {value}"));
        }
    }
    series.into_iter().map(|(series, values)| json!({"series": series, "values": values})).collect()
}

/// A token by each kind of proof, a refusal, and keys with a warning, a hold and a stall.
fn live_a_little(sandbox: &Sandbox) -> Freeze {
    let (keys, consumer) = (&sandbox.keys, sandbox.consumer());
    let mut issuer =
        sandbox.issuer("payments", &json!({"algorithm": "ES256", "revoked": ["typo"]}));
    sandbox.add_client(&issuer, "worker", &json!({"serviceAccount": {"name": "default"}}));
    issuer.wait_for_token();
    let token = keys.account_token("default", &[&issuer.url]);
    let form = [("grant_type", "client_credentials"), JWT_BEARER, ("client_assertion", &token)];
    eventually("a review", || {
        send(http().post(issuer.token_url()).form(&form)).unwrap().status == 200
    });
    issuer.secret.push_str("wrong");
    issuer.token().unwrap_err();

    sandbox.issuer("held", &json!({"algorithm": "ES256", "rotation": {"announce": "1s"}}));
    keys.wait_for("SigningKey", "held", |key| key["status"]["copies"]["current"] == 1);
    let freeze = consumer.freeze("configmap", &sandbox.key_set("held"));
    for request in ["force:1", "2"] {
        keys.annotate("SigningKey", "held", "keywheel.dev/rotate", request);
        keys.wait_for("SigningKey", "held", |key| key["status"]["lastHandledRotate"] == request);
    }
    keys.wait_for("SigningKey", "held", |key| key["status"]["holds"].is_array());
    sandbox.issuer("stalled", &json!({"import": {"secretRef": {"name": "absent"}}}));
    keys.wait_for("SigningKey", "stalled", |key| condition(key, "Stalled").is_object());
    freeze
}

/// One with a warning, for a pod in a namespace without a copy, and one that is stalled.
fn mirror_a_little(sandbox: &Sandbox) {
    let jwks = LocalKey::named("partner").jwks();
    for (name, spec) in
        [("fixed", json!({"jwks": jwks})), ("denied", json!({"jwksUri": sandbox.public_url}))]
    {
        let mirror = json!({"apiVersion": "keywheel.dev/v1", "kind": "KeyMirror", "metadata": {"name": name}, "spec": spec});
        sandbox.keys.apply(&mirror.to_string());
    }
    let set = json!({"configMap": {"name": sandbox.key_set("fixed")}});
    sandbox.namespace().run_pod(pods::template("stranger", pods::INJECTED, set));
}

#[test]
fn every_query_of_the_dashboard_gives_a_number_on_real_metrics() {
    let sandbox = Sandbox::new();
    let controller = sandbox.controller(&[]);
    let server = sandbox.server(&["--allow-http-tokens", "--https-listen=127.0.0.1:0"]);
    let _freeze = live_a_little(&sandbox);
    mirror_a_little(&sandbox);
    // NaN, as from a histogram without samples, fails the comparison.
    let has_a_number = |query: &String| {
        let expr = format!("count(({query}) >= 0) > bool 0");
        json!({"expr": expr, "eval_time": "1m", "exp_samples": [{"labels": "{}", "value": 1}]})
    };
    let checks: Vec<_> = queries().iter().map(has_a_number).collect();
    assert!(checks.len() >= 20);

    let file = tempfile::NamedTempFile::new().unwrap();
    eventually("every query to give a number", || {
        let series =
            as_series(&[("controller", controller.metrics()), ("server", server.metrics())]);
        let test = json!({"interval": "1m", "input_series": series, "promql_expr_test": checks});
        fs::write(&file, json!({"tests": [test]}).to_string()).unwrap();
        let output = Command::new("promtool").args(["test", "rules"]).arg(file.path()).run();
        if output.succeeded() { Ok(()) } else { Err(output.stderr) }
    });
}
