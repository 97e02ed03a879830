//! The log, when there is too much to say or nobody reads it.

use serde_json::json;

use super::quick_key;
use crate::support::{Sandbox, eventually, fetch, free_port, http, send};

#[test]
fn with_nobody_reading_the_log_all_is_served_and_the_lost_lines_are_counted() {
    let sandbox = Sandbox::new();
    let issuer = sandbox.issuer("payments", &quick_key());
    // Each grant logs its scopes, so a few hundred fill the buffer.
    let mut spec = sandbox.keys.get("TokenIssuer", "payments").unwrap()["spec"].take();
    spec["clients"][0]["scopes"] = (0..120).map(|number| format!("{number:0>128}")).collect();
    sandbox.keys.patch("TokenIssuer", "payments", json!({"spec": spec}));
    let _controller = sandbox.controller(&[]);

    let probes = format!("127.0.0.1:{}", free_port());
    let flags = ["--allow-http-tokens", &format!("--metrics-listen={probes}")];
    let _server = sandbox.server_with_unread_log(&flags);

    issuer.wait_for_token();
    (0..300).for_each(|_| _ = issuer.token().unwrap());
    assert_eq!(issuer.served_kids().len(), 2);
    assert_eq!(fetch(&format!("http://{probes}/healthz")).status, 200);
    let metrics = fetch(&format!("http://{probes}/metrics")).body;
    let dropped =
        metrics.lines().find_map(|it| it.strip_prefix("keywheel_log_lines_dropped_total "));
    assert!(dropped.unwrap().parse::<u32>().unwrap() > 0);
}

#[test]
fn repeated_refusals_are_summed_up_and_none_goes_uncounted_at_an_exit() {
    let sandbox = Sandbox::new();
    let issuer = sandbox.issuer("payments", &quick_key());
    let _controller = sandbox.controller(&[]);
    let mut server = sandbox.server(&["--allow-http-tokens", "--drain=0s"]);
    issuer.wait_for_token();
    let refuse = || (0..200).for_each(|_| _ = send(http().get(issuer.token_url())).unwrap());
    refuse();
    eventually("a summary", || server.logs().contains("refused more tokens"));
    refuse();
    server.terminate();
    server.wait();

    let mut lines = server.log_records();
    lines.retain(|line| line["reason"] == "NotPost" && line["issuer"] == *issuer.url);
    assert!(lines.len() < 100, "{} lines", lines.len());
    assert_eq!(lines.iter().map(|line| line["count"].as_u64().unwrap_or(1)).sum::<u64>(), 400);
}
