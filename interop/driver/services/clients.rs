//! Each client against the real server, over HTTPS, with a real ServiceAccount's token.

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::json;

use super::fleet::{self, Service};
use super::mount::{Files, Mount};
use crate::site::{NAME, Site};
use crate::support::{CLIENT, Certified, Run, assert_says, eventually};
use crate::verifier::part;

/// How long a client keeps a token of [`SHORT_LIFETIME`], and when it starts to renew it.
const KEPT_FOR: Duration = Duration::from_secs(20);
const RENEWED_AFTER: Duration = Duration::from_secs(16);
const SHORT_LIFETIME: &str = "21s";

#[test]
fn each_client_gets_one_token_for_all_its_callers_until_that_is_discarded() {
    let mut pod = Pod::start("15m");
    for client in &mut pod.clients {
        let first = client.must("-");
        let mut verify = pod.site.keywheel(&["verify", "--issuer", &pod.site.url]);
        let claims = verify.arg("--tls-ca").arg(pod.key_set.path("ca.crt")).feed(&first).json();
        assert_eq!((&claims["sub"], &claims["scope"]), (&json!(CLIENT), &json!("wallet.read")));
        assert_eq!(client.must("-"), first, "{} does not cache", client.language);

        // Eight callers find the same token refused.
        let answers = client.must(&[first.as_str(); 8].join(" "));
        let tokens: BTreeSet<_> = answers.split(' ').collect();
        assert_eq!(tokens.len(), 1, "{} asked more than once", client.language);
        assert!(!tokens.contains(first.as_str()), "{} kept a discarded token", client.language);
        assert!(tokens.contains(client.must(&first).as_str()), "{}", client.language);
    }
}

#[test]
fn each_client_reads_its_accounts_token_and_the_ca_again_for_each_request() {
    let mut pod = Pod::start("15m");
    let for_another = pod.site.sandbox.keys.account_token("default", &["another"]);
    pod.identity.swap(&Files::default().with("token", for_another));
    pod.assert_refused_after_a_discard(&["401", "invalid_client"]);
    pod.identity.swap(&identity(&pod.site));
    pod.fresh_tokens();

    let key_set = Files::of_key_set(&pod.site);
    pod.key_set.swap(&key_set.with("ca.crt", Certified::root("another").certificate));
    pod.assert_refused_after_a_discard(&[]);
    pod.key_set.swap(&key_set);
    pod.fresh_tokens();
}

#[test]
fn each_client_that_is_refused_asks_at_most_once_a_second() {
    let mut pod = Pod::start("15m");
    pod.identity.swap(&Files::default().with("token", "damaged"));
    let refusals = || pod.site.server.metric("keywheel_token_refusals_total", &[]).unwrap();
    for client in &mut pod.clients {
        let (cached, before, started) = (client.must("-"), refusals(), Instant::now());
        for _ in 0..50 {
            client.ask(&cached).expect_err(client.language);
        }
        let (allowed, sent) = (1.0 + started.elapsed().as_secs_f64(), refusals() - before);
        assert!((1.0..=allowed).contains(&sent), "{} sent {sent} requests", client.language);
    }
}

/// Here and below, a stall can use up a token's last seconds, so the whole attempt is repeated.
#[test]
fn each_client_renews_its_token_before_that_expires() {
    let mut pod = Pod::start(SHORT_LIFETIME);
    eventually("every client to renew in time", || {
        let (started, tokens) = (Instant::now(), pod.fresh_tokens());
        sleep(RENEWED_AFTER);
        while started.elapsed() < KEPT_FOR {
            if pod
                .answers()
                .iter()
                .zip(&tokens)
                .all(|(new, old)| new.as_ref().is_ok_and(|new| new != old))
            {
                return started.elapsed() < KEPT_FOR;
            }
            sleep(Duration::from_millis(100));
        }
        false
    });
}

#[test]
fn each_client_answers_from_its_cache_while_the_server_hangs() {
    outlasts_an_outage(|site| site.server.pause(), |site| site.server.resume());
}

#[test]
fn each_client_answers_from_its_cache_while_the_server_is_down() {
    outlasts_an_outage(|site| site.server.kill(), |site| site.server.restart());
}

/// A client that waited for a hung renewal would lose its token meanwhile, as its timeout is the longer.
fn outlasts_an_outage(begin: fn(&mut Site), end: fn(&mut Site)) {
    let mut pod = Pod::start(SHORT_LIFETIME);
    eventually("every client to keep its token while a renewal is due", || {
        let cached: Vec<_> = pod.fresh_tokens().into_iter().map(Ok).collect();
        begin(&mut pod.site);
        sleep(RENEWED_AFTER);
        let at_first = pod.answers();
        sleep(Duration::from_millis(500));
        let answers = [at_first, pod.answers()];
        if answers.iter().all(|answers| *answers == cached) {
            return Ok(());
        }
        end(&mut pod.site);
        Err(answers)
    });

    sleep(KEPT_FOR - RENEWED_AFTER);
    for client in &mut pod.clients {
        let refusal = client.ask("-").expect_err(client.language);
        assert_says(&refusal, &["cannot get a token", &pod.site.url]);
    }
    end(&mut pod.site);
    for client in &mut pod.clients {
        let token = eventually(&format!("{} to recover", client.language), || client.ask("-"));
        assert_eq!(part(&token, 1)["sub"], CLIENT);
    }
}

/// The four clients, with the mounts that they share.
struct Pod {
    clients: Vec<Service>,
    identity: Mount,
    key_set: Mount,
    site: Site,
}

impl Pod {
    fn start(token_lifetime: &str) -> Self {
        let site = Site::new(&json!({"algorithm": "ES256"}));
        let client = json!({
            "id": CLIENT,
            "auth": {"serviceAccount": {"name": "default"}},
            "audiences": ["wallet"],
            "scopes": ["wallet.read", "wallet.debit"],
        });
        let spec = json!({"tokenLifetime": token_lifetime, "clients": [client]});
        site.sandbox.keys.patch("TokenIssuer", NAME, json!({"spec": spec}));
        eventually("the server to drop the client's secret", || site.issuer.token().is_err());
        let key_set = site.sandbox.key_set(NAME);
        site.sandbox.keys.wait_for("configmap", &key_set, |set| set["data"]["ca.crt"].is_string());

        let [identity, key_set] = [&identity(&site), &Files::of_key_set(&site)].map(Mount::new);
        let clients = fleet::clients(&site.url, identity.path("token"), key_set.path("ca.crt"));
        let mut pod = Self { clients, identity, key_set, site };
        pod.fresh_tokens();
        pod
    }

    fn answers(&mut self) -> Vec<Result<String, String>> {
        self.clients.iter_mut().map(|client| client.ask("-")).collect()
    }

    /// Has each client discard its token, and get another.
    fn fresh_tokens(&mut self) -> Vec<String> {
        let renew = |client: &mut Service| {
            eventually(&format!("a token from {}", client.language), || {
                let old = client.ask("-")?;
                client.ask(&old)
            })
        };
        self.clients.iter_mut().map(renew).collect()
    }

    #[track_caller]
    fn assert_refused_after_a_discard(&mut self, words: &[&str]) {
        for client in &mut self.clients {
            let cached = client.must("-");
            let refusal = client.ask(&cached).expect_err(client.language);
            assert_says(&refusal, &[&[self.site.url.as_str()], words].concat());
        }
    }
}

fn identity(site: &Site) -> Files {
    Files::default().with("token", site.sandbox.keys.account_token("default", &[&site.url]))
}
