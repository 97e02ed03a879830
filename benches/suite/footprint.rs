//! Memory and CPU, as the keys and the rest of the cluster grow.

use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::Options;
use crate::fleet::{self, create, in_parallel, wait_for_ready_keys, wait_until_idle};
use crate::report::{Target, figure, judged, peak_megabytes};
use crate::support::{Daemon, Namespace, cpu_time};

pub fn memory(options: &Options) {
    let (keys, others) = options.size((100, 30_000), (5, 300));
    let sandbox = fleet::sandbox();
    let issuer = |number| sandbox.issuer(&format!("key-{number}"), &json!({}));
    let issuers: Vec<_> = (0..keys).map(issuer).collect();
    let mut controller = sandbox.controller(&[]);
    let mut server = sandbox.server(&["--allow-http-tokens"]);
    let report = |when: &str, controller: &Daemon, server: &Daemon| {
        wait_for_ready_keys(controller, keys);
        issuers.iter().for_each(|issuer| drop(issuer.wait_for_token()));
        wait_until_idle(controller);
        for (name, daemon) in [("Controller", controller), ("Server", server)] {
            judged(
                format!("{name}'s peak, {when}"),
                peak_megabytes(daemon),
                "MB",
                Target::AtMost(30.0),
            );
        }
    };
    report(&format!("making {keys} RS256 keys and issuers"), &controller, &server);

    create_unrelated(&sandbox.keys, others / 3);
    report(&format!("after {others} other objects came"), &controller, &server);

    controller.restart();
    server.restart();
    report("restarted among them", &controller, &server);
}

/// This many each of Secrets, ConfigMaps and Pods.
fn create_unrelated(namespace: &Namespace, each: usize) {
    let data = json!({"file": "abcd".repeat(256)});
    let pod = json!({"containers": [{"name": "app", "image": "app"}]});
    let kinds = [("Secret", "data", &data), ("ConfigMap", "data", &data), ("Pod", "spec", &pod)];
    in_parallel(0..each, |number| {
        let metadata = json!({"name": format!("other-{number}")});
        for (kind, field, content) in kinds {
            let object =
                json!({"apiVersion": "v1", "kind": kind, "metadata": metadata, field: content});
            create(namespace, &object);
        }
    });
}

pub fn scale(options: &Options) {
    let (few, many) = options.size((1_000, 10_000), (10, 100));
    let (small, large) = (run_keys(options, few), run_keys(options, many));
    let growth = Target::AtMost((many / few) as f64);
    for ((what, small), (_, large)) in small.into_iter().zip(large) {
        judged(format!("{what}, {many} keys over {few}"), large / small, "x", growth);
    }
}

/// ES256, because generating RSA keys would hide everything else. Returns the costs that may grow.
fn run_keys(options: &Options, count: usize) -> [(&'static str, f64); 4] {
    let sandbox = fleet::sandbox();
    fleet::create_signing_keys(&sandbox.keys, count, "ES256");
    let started = Instant::now();
    let mut controller = sandbox.controller(&[]);
    let server = sandbox.server(&[]);
    wait_for_ready_keys(&controller, count);
    let making = started.elapsed().as_secs_f64();
    wait_until_idle(&controller);
    let (cpu, memory) = (cpu_time(controller.pid()).as_secs_f64(), peak_megabytes(&controller));
    figure(format!("Making {count} ES256 keys"), making, "s");
    figure("  the controller's CPU time", cpu, "s");
    figure("  the controller's peak memory", memory, "MB");
    figure("  the server's peak memory", peak_megabytes(&server), "MB");

    let writes = sandbox.writes().len();
    figure("  writes for each key", writes as f64 / count as f64, "");
    let restarted = Instant::now();
    controller.restart();
    wait_for_ready_keys(&controller, count);
    let restarting = restarted.elapsed().as_secs_f64();
    figure("  restarting the controller", restarting, "s");
    wait_until_idle(&controller);

    // Two whole cycles of the watches and their probes, which are all that an idle daemon does.
    let idle = Duration::from_secs(options.size(40, 2));
    let daemons = [("controller", &controller), ("server", &server)];
    let before = daemons.map(|(_, daemon)| cpu_time(daemon.pid()));
    thread::sleep(idle);
    for ((name, daemon), before) in daemons.into_iter().zip(before) {
        let share = (cpu_time(daemon.pid()) - before).div_duration_f64(idle);
        judged(
            format!("  the idle {name}'s share of a core"),
            100.0 * share,
            "%",
            Target::AtMost(1.0),
        );
    }
    let rewrites = (sandbox.writes().len() - writes) as f64;
    judged("  writes since the restart", rewrites, "", Target::AtMost(0.0));
    [("Time", making), ("CPU time", cpu), ("Memory", memory), ("Restart", restarting)]
}
