//! One tenant's tokens while another is flooded, in each way that a caller can flood.

use std::io::Write;
use std::net::TcpStream;
use std::thread;
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::json;

use crate::report::{Target, figure, judged, peak_megabytes, percentile};
use crate::support::{ClientKey, Daemon, Fault, Issuer, Proxy, Role, Sandbox};
use crate::support::{JWT_BEARER, eventually, http, send, token_request};
use crate::wrk::{self, Load};
use crate::{Options, fleet, handshakes};

const CONNECTIONS: usize = 400;
/// Between the other tenant's requests, each of which takes a new connection.
const PAUSE: Duration = Duration::from_millis(10);
const API_DELAY: Duration = Duration::from_millis(200);

struct Bystander {
    issuer: Issuer,
    seconds: u64,
}

impl Bystander {
    fn beside(&self, what: &str, flood: &Load) {
        let outcome = self.during(what, |seconds| flood.run_unchecked(CONNECTIONS, seconds));
        figure("  the flood's successes", outcome.per_second, "/s");
        figure("  the flood's refusals", outcome.refused_per_second, "/s");
    }

    fn during<T: Send>(&self, what: &str, flood: impl FnOnce(u64) -> T + Send) -> T {
        thread::scope(|scope| {
            let flood = scope.spawn(|| flood(self.seconds + 2));
            thread::sleep(Duration::from_secs(1));
            self.measure(what);
            flood.join().unwrap()
        })
    }

    fn measure(&self, what: &str) {
        let (end, mut latencies) = (Instant::now() + Duration::from_secs(self.seconds), Vec::new());
        let mut lost = 0.0;
        while Instant::now() < end {
            let started = Instant::now();
            lost += f64::from(self.issuer.token().is_err());
            latencies.push(1e3 * started.elapsed().as_secs_f64());
            thread::sleep(PAUSE);
        }
        let count = latencies.len();
        judged(format!("p99 beside {what}"), percentile(latencies, 99), "ms", Target::AtMost(50.0));
        judged(format!("  requests lost, of {count}"), lost, "", Target::AtMost(0.0));
    }
}

pub fn run(options: &Options) {
    wrk::require();
    let sandbox = fleet::sandbox();
    let issuer = sandbox.issuer_in(&sandbox.namespace(), "modest", &json!({}));
    let bystander = Bystander { issuer, seconds: options.size(8, 1) };
    let keys = [
        ("RS256", json!({})),
        ("RSA-4096", json!({"rsaBits": 4096})),
        ("ES256", json!({"algorithm": "ES256"})),
    ];
    let noisy = keys.map(|(name, key)| (name, sandbox.issuer(&name.to_lowercase(), &key)));
    let target = &noisy[2].1;
    let jwks = ClientKey::generate().jwks();
    for (id, auth) in [
        ("partner", json!({"privateKeyJwt": {"jwks": jwks}})),
        ("worker", json!({"serviceAccount": {"name": "default"}})),
    ] {
        sandbox.add_client(target, id, &auth);
    }
    let proxy = Proxy::to(&sandbox.cluster.api);
    let _controller = sandbox.controller(&["--tls-name=localhost"]);
    let flags = ["--https-listen=127.0.0.1:0", "--allow-http-tokens"];
    let server = sandbox.daemon(Role::Server, &proxy.url, &flags);
    noisy
        .iter()
        .map(|it| &it.1)
        .chain([&bystander.issuer])
        .for_each(|it| drop(it.wait_for_token()));

    bystander.measure("nothing");
    for (name, issuer) in &noisy {
        bystander
            .beside(&format!("{name} grants"), &Load::grant(&issuer.token_url(), &issuer.secret));
    }
    let url = target.token_url();
    bystander.beside("wrong secrets", &Load::grant(&url, "wrong"));
    let forged = ClientKey::generate().assertion("partner", &target.url, &json!({}));
    bystander.beside("wrongly signed assertions", &Load::assertions(&url, &[forged]));

    let tokens = fleet::in_parallel(0..options.size(2_000, 100), |_| {
        sandbox.keys.account_token("default", &[&target.url])
    });
    let unknown_key = BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"RS256","kid":"unknown"}"#);
    let forge = |token: &String| format!("{unknown_key}.{}", token.split_once('.').unwrap().1);
    let forged: Vec<_> = tokens.iter().map(forge).collect();
    bystander.beside("forged ServiceAccount tokens", &Load::assertions(&url, &forged));
    proxy.inject(|_| Some(Fault::Slow(API_DELAY)));
    steady_reviews(target, &tokens[..tokens.len() / 2]);
    bystander
        .beside("new ServiceAccount tokens, API server slow", &Load::assertions(&url, &tokens));
    proxy.heal();

    bystander.beside("JWKS requests", &Load::get(&target.jwks_url()));
    let rate = bystander.during("TLS handshakes", |seconds| {
        handshakes::grants_per_second(&sandbox, &server, target, CONNECTIONS, seconds)
    });
    figure("  the flood's successes", rate, "/s");
    bystander
        .beside("scrapes", &Load::get(&format!("http://{}/metrics", server.address("metrics"))));
    let _held = unfinished_requests(&server, options.size(1_500, 50));
    bystander.measure("unfinished requests to the metrics port");
    figure("The server's peak memory after all of these", peak_megabytes(&server), "MB");

    drop(server);
    without_a_log_reader(&sandbox, &bystander, target);
}

/// 80 new tokens a second, whether or not the earlier ones have been answered.
fn steady_reviews(issuer: &Issuer, tokens: &[String]) {
    let ask = |token: &str| {
        let request =
            token_request(http(), &issuer.url, &[JWT_BEARER, ("client_assertion", token)]);
        send(request).unwrap().status == 200
    };
    let granted = thread::scope(|scope| {
        let mut asked = Vec::new();
        for token in tokens {
            asked.push(scope.spawn(|| ask(token)));
            thread::sleep(Duration::from_secs(1) / 80);
        }
        asked.into_iter().filter_map(|asked| asked.join().unwrap().then_some(())).count()
    });
    let share = 100.0 * granted as f64 / tokens.len() as f64;
    judged("Granted of 80 new tokens a second, API server slow", share, "%", Target::AtLeast(95.0));
}

/// Each is just under the limit for a request's head.
fn unfinished_requests(server: &Daemon, count: usize) -> Vec<TcpStream> {
    let (address, padding) = (server.address("metrics"), "a".repeat(16_000));
    let start = |_| {
        let mut stream = TcpStream::connect(&address).expect("is `ulimit -n` over 2,000?");
        write!(stream, "GET /healthz HTTP/1.1\r\nx: {padding}").unwrap();
        stream
    };
    (0..count).map(start).collect()
}

fn without_a_log_reader(sandbox: &Sandbox, bystander: &Bystander, noisy: &Issuer) {
    let _server = sandbox.server_with_unread_log(&["--allow-http-tokens"]);
    eventually("the server", || bystander.issuer.token());
    bystander.beside("ES256 grants, log unread", &Load::grant(&noisy.token_url(), &noisy.secret));
}
