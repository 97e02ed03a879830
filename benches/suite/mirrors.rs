//! What many mirrors cost, and how soon a revocation reaches another cluster.

use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::Options;
use crate::fleet::{self, create, in_parallel};
use crate::report::{Target, figure, judged, peak_megabytes, percentile};
use crate::support::{
    Certified, DISCOVERY, Namespace, Page, Site, Upstream, cpu_time, eventually, kids,
};

const INTERVAL_SECONDS: u64 = 3;

fn mirror(name: &str, spec: &Value) -> Value {
    json!({"apiVersion": "keywheel.dev/v1", "kind": "KeyMirror", "metadata": {"name": name}, "spec": spec})
}

pub fn many(options: &Options) {
    let (count, servers) = options.size((500, 50), (10, 2));
    let (sandbox, ca) = (fleet::sandbox(), Certified::root("bench"));
    let servers: Vec<_> = (0..servers).map(|_| Upstream::with_tls(&ca)).collect();
    let grants: Vec<_> = servers.iter().map(|server| server.grant(&sandbox.keys.name)).collect();
    let controller = sandbox.controller(&grants.iter().map(String::as_str).collect::<Vec<_>>());
    let server = sandbox.server(&[]);
    fleet::create_signing_keys(&sandbox.keys, 1, "RS256");
    let jwks = eventually("two RSA keys", || {
        sandbox.keys.text("configmap", &sandbox.key_set("key-0"), "jwks.json")
    });
    in_parallel(0..count, |number| {
        let (server, path) = (&servers[number % servers.len()], format!("/realms/{number}"));
        let issuer = format!("{}{path}", server.url);
        let discovery = json!({"issuer": issuer, "jwks_uri": format!("{issuer}/certs")});
        server.put(&format!("{path}{DISCOVERY}"), Page::Body(discovery.to_string()));
        server.put(&format!("{path}/certs"), Page::Body(jwks.clone()));
        create(
            &sandbox.keys,
            &mirror(&format!("realm-{number}"), &json!({"issuer": issuer, "ca": ca.certificate})),
        );
    });
    eventually("every mirror to be ready", || {
        thread::sleep(Duration::from_secs(1));
        controller.metric("keywheel_mirror_ready", &[]) == Some(count as f64)
    });
    // The last events are still being posted.
    thread::sleep(Duration::from_secs(options.size(20, 2)));

    let requests = || servers.iter().map(|server| server.visits().len()).sum::<usize>();
    let (span, before) = (Duration::from_secs(options.size(90, 2)), cpu_time(controller.pid()));
    let (writes, asked) = (sandbox.writes().len(), requests());
    thread::sleep(span);
    let share = 100.0 * (cpu_time(controller.pid()) - before).div_duration_f64(span);
    judged(
        format!("The controller's share of a core, with {count} mirrors"),
        share,
        "%",
        Target::AtMost(5.0),
    );
    judged("  its peak memory", peak_megabytes(&controller), "MB", Target::AtMost(50.0));
    figure("  its requests each second", (requests() - asked) as f64 / span.as_secs_f64(), "");
    judged("  its writes", (sandbox.writes().len() - writes) as f64, "", Target::AtMost(0.0));
    figure("  the server's peak memory", peak_megabytes(&server), "MB");
}

pub fn revocation(options: &Options) {
    let [near, far] = Site::pair();
    near.sandbox.issuer_in(&near.auth, "payments", &json!({"algorithm": "ES256"}));
    let spec = json!({"issuer": format!("{}/auth/payments", near.link.url), "interval": format!("{INTERVAL_SECONDS}s")});
    create(&far.auth, &mirror("payments", &spec));
    let consumers: Vec<_> = (0..10).map(|_| far.sandbox.namespace()).collect();
    consumers.iter().for_each(|it| it.label("trust.keywheel.dev/auth", Some("true")));
    let set_in =
        |namespace: &Namespace| namespace.text("configmap", "auth.payments.jwks", "jwks.json");
    let holds = |namespace: &Namespace, kid: &String| {
        set_in(namespace).is_some_and(|set| kids(&set).contains(kid))
    };

    let sample = |_| {
        let kid = eventually("a key that signs, in every copy", || {
            let kid = near.auth.text("secret", "payments-signer", "kid")?;
            consumers.iter().all(|it| holds(it, &kid)).then_some(kid)
        });
        // The worst moment is just after a poll.
        let polls = near.link.visits().len();
        while near.link.visits().len() < polls + 2 {
            thread::sleep(Duration::from_millis(2));
        }
        thread::sleep(Duration::from_millis(50));
        let started = Instant::now();
        near.auth.patch("SigningKey", "payments", json!({"spec": {"revoked": [kid]}}));
        for consumer in &consumers {
            while holds(consumer, &kid) {
                assert!(started.elapsed().as_secs() < 60, "{kid} is still in a copy");
                thread::sleep(Duration::from_millis(10));
            }
        }
        started.elapsed().as_secs_f64()
    };
    let seconds: Vec<_> = (0..options.size(15, 2)).map(sample).collect();
    let what = format!(
        "Slowest of {} revocations, to 10 far copies at interval {INTERVAL_SECONDS}s",
        seconds.len()
    );
    judged(
        what,
        percentile(seconds.clone(), 100),
        "s",
        Target::AtMost((INTERVAL_SECONDS + 2) as f64),
    );
    figure("  median", percentile(seconds, 50), "s");
}
