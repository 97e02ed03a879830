use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::quick_key;
use crate::support::{
    CLIENT, ClientKey, Daemon, Issuer, JWT_BEARER, Role, Run, Sandbox, eventually, fetch,
};

const BODY: &str = "grant_type=client_credentials";

/// A server that is spoken to byte by byte.
struct Raw {
    server: Daemon,
    _controller: Daemon,
    issuer: Issuer,
    address: String,
    sandbox: Sandbox,
}

impl Raw {
    fn start(key: &Value) -> Self {
        let sandbox = Sandbox::new();
        let (issuer, _controller) = (sandbox.issuer("payments", key), sandbox.controller(&[]));
        let server = sandbox.server(&["--allow-http-tokens", "--drain=0s"]);
        issuer.wait_for_token();
        Self { address: server.address("http"), server, _controller, issuer, sandbox }
    }

    /// The head of a token request, without the empty line that ends it.
    fn head(&self) -> String {
        head(&self.issuer.token_url(), &basic(&self.issuer))
    }

    fn send(&self, text: &str) -> TcpStream {
        send_to(&self.address, text)
    }
}

fn send_to(address: &str, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(180))).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

fn basic(issuer: &Issuer) -> String {
    let credentials = BASE64_STANDARD.encode(format!("{CLIENT}:{}", issuer.secret));
    format!("authorization: Basic {credentials}\r\n")
}

fn head(url: &str, more: &str) -> String {
    format!(
        "POST {url} HTTP/1.1\r\nhost: x\r\nconnection: close\r\n{more}\
         content-type: application/x-www-form-urlencoded\r\n"
    )
}

fn request(url: &str, more: &str, body: &str) -> String {
    format!("{}content-length: {}\r\n\r\n{body}", head(url, more), body.len())
}

/// All that the server says before it closes the connection, which it must.
#[track_caller]
fn answer(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    if let Err(error) = stream.read_to_end(&mut bytes) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    }
    String::from_utf8(bytes).unwrap()
}

#[track_caller]
fn assert_status(stream: TcpStream, status: u16) {
    let answer = answer(stream);
    assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{answer}");
}

#[test]
fn oversized_and_slow_requests_are_cut_off() {
    let raw = Raw::start(&quick_key());
    let (head, padding) = (raw.head(), "x".repeat(17 * 1024));
    let (silent, trickled) = (raw.send(""), raw.send(&head));
    let slow_body = raw.send(&format!("{head}content-length: 100\r\n\r\n{BODY}"));

    assert_status(raw.send(&format!("{head}content-length: 999999999999\r\n\r\n")), 413);
    assert_status(
        raw.send(&format!("{head}transfer-encoding: chunked\r\n\r\nffffff\r\n{padding}")),
        413,
    );
    assert_status(raw.send(&format!("{head}padding: {padding}")), 431);
    assert_status(slow_body, 408);
    assert_eq!([answer(silent), answer(trickled)], ["", ""]);
    raw.issuer.token().unwrap();
}

#[test]
fn a_burst_beyond_the_signing_queue_is_told_to_retry_while_keys_are_served() {
    let raw = Raw::start(&json!({"rsaBits": 3072}));
    let request = request(&raw.issuer.token_url(), &basic(&raw.issuer), BODY);
    // Paused, it finds the whole burst waiting, however slowly this test sends it.
    raw.server.pause();
    let burst: Vec<_> = (0..600).map(|_| raw.send(&request)).collect();
    raw.server.resume();
    assert_eq!(fetch(&raw.issuer.jwks_url()).status, 200);
    let (granted, refused): (Vec<_>, Vec<_>) =
        burst.into_iter().map(answer).partition(|answer| answer.starts_with("HTTP/1.1 200"));
    assert!(granted.len() >= 256);
    assert!(
        refused
            .iter()
            .all(|answer| answer.starts_with("HTTP/1.1 503") && answer.contains("retry-after: 1"))
    );
    let busy = raw.server.metric("keywheel_token_refusals_total", &[("reason", "Busy")]);
    assert_eq!(busy.unwrap_or(0.0), refused.len() as f64);
}

#[test]
fn a_client_that_comes_after_anothers_burst_is_neither_refused_nor_served_last() {
    let raw = Raw::start(&json!({"rsaBits": 3072}));
    let modest = raw.sandbox.issuer("modest", &json!({}));
    modest.wait_for_token();
    let greedy = request(&raw.issuer.token_url(), &basic(&raw.issuer), BODY);
    raw.server.pause();
    let burst: Vec<_> = (0..600).map(|_| raw.send(&greedy)).collect();
    let last = raw.send(&request(&modest.token_url(), &basic(&modest), BODY));
    raw.server.resume();
    assert_status(last, 200);
    let granted = burst.into_iter().map(answer).filter(|it| it.starts_with("HTTP/1.1 200")).count();
    let after_it = eventually("every grant in the log", || {
        let mut grants = raw.server.log_records();
        grants.retain(|line| line["message"] == "issued a token");
        let after_it = grants.iter().rev().position(|line| line["issuer"] == *modest.url);
        after_it.filter(|_| grants.len() == granted + 3)
    });
    assert!(after_it > 100, "only {after_it} of the burst came after it");
}

#[test]
fn a_burst_of_wrongly_signed_assertions_costs_no_client_its_token() {
    let raw = Raw::start(&json!({}));
    let jwks = ClientKey::generate().jwks();
    raw.sandbox.add_client(&raw.issuer, "partner", &json!({"privateKeyJwt": {"jwks": jwks}}));
    let discovery = format!("{}/.well-known/openid-configuration", raw.issuer.url);
    eventually("the new client", || fetch(&discovery).body.contains("private_key_jwt"));

    let forged = ClientKey::generate().assertion("partner", &raw.issuer.url, &json!({}));
    let body = format!("{BODY}&{}={}&client_assertion={forged}", JWT_BEARER.0, JWT_BEARER.1);
    let url = raw.issuer.token_url();
    raw.server.pause();
    let junk: Vec<_> = (0..600).map(|_| raw.send(&request(&url, "", &body))).collect();
    let real: Vec<_> =
        (0..20).map(|_| raw.send(&request(&url, &basic(&raw.issuer), BODY))).collect();
    raw.server.resume();
    real.into_iter().for_each(|stream| assert_status(stream, 200));
    assert!(junk.into_iter().map(answer).any(|answer| answer.starts_with("HTTP/1.1 401")));
}

#[test]
fn the_metrics_port_of_each_daemon_has_the_same_limits() {
    let sandbox = Sandbox::new();
    for daemon in [sandbox.controller(&[]), sandbox.server(&[])] {
        let (address, head) = (daemon.address("metrics"), "GET /healthz HTTP/1.1\r\nhost: x\r\n");
        let trickled = send_to(&address, head);
        assert_status(send_to(&address, &format!("{head}padding: {}", "x".repeat(17 * 1024))), 431);
        assert_eq!(answer(trickled), "");
    }
}

#[test]
fn a_request_under_way_at_sigterm_is_answered_before_a_clean_exit() {
    let mut raw = Raw::start(&quick_key());
    let mut stream = raw.send(&format!(
        "{}expect: 100-continue\r\ncontent-length: {}\r\n\r\n",
        raw.head(),
        BODY.len()
    ));
    stream.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    raw.server.terminate();
    eventually("the port to close", || TcpStream::connect(&raw.address).is_err());
    stream.write_all(BODY.as_bytes()).unwrap();
    assert_status(stream, 200);
    assert!(raw.server.wait().success());
}

#[test]
fn with_no_room_left_a_new_connection_replaces_the_quietest() {
    let raw = Raw::start(&quick_key());
    let pid = raw.server.pid().to_string();
    Command::new("prlimit").args(["--pid", &pid, "--nofile=100"]).run().ok();
    let ask = format!("HEAD {} HTTP/1.1\r\nhost: x\r\n\r\n", raw.issuer.jwks_url());
    let is_answered =
        |stream: &mut TcpStream| stream.read(&mut [0; 1024]).is_ok_and(|size| size > 0);
    let mut busy = raw.send(&ask);
    let quiet: Vec<_> = (0..300)
        .map(|_| {
            let mut stream = raw.send(&ask);
            assert!(is_answered(&mut stream) && is_answered(&mut busy));
            busy.write_all(ask.as_bytes()).unwrap();
            stream
        })
        .collect();
    let is_open = |stream: &&TcpStream| {
        stream.set_nonblocking(true).unwrap();
        stream.peek(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    };
    assert_eq!(quiet[..100].iter().filter(is_open).count(), 0);
    assert_eq!(quiet[290..].iter().filter(is_open).count(), 10);
}

#[test]
fn an_idle_connection_is_kept_for_as_long_as_the_setting_says() {
    let sandbox = Sandbox::new();
    let [short, long] = ["15s", "1h"].map(|idle| {
        let flags = ["--http-listen=127.0.0.1:0", &format!("--idle-timeout={idle}")];
        sandbox.daemon(Role::Server, &sandbox.cluster.api.url, &flags)
    });
    let probe = "GET / HTTP/1.1\r\nhost: x\r\n";
    let open = |server: &Daemon| send_to(&server.address("http"), &format!("{probe}\r\n"));
    let (mut kept, closed) = (open(&long), open(&short));

    // Sooner than by default.
    closed.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
    assert_eq!(answer(closed).matches("HTTP/1.1").count(), 1);
    kept.write_all(format!("{probe}connection: close\r\n\r\n").as_bytes()).unwrap();
    assert_eq!(answer(kept).matches("HTTP/1.1").count(), 2);
}
