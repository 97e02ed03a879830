//! How soon a revoked key leaves many copies: alone, with many other revocations, and in a crowded cluster.

use std::collections::HashMap;
use std::time::{Duration, Instant};
use std::{fs, thread};

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::Options;
use crate::fleet::{self, create, in_parallel, wait_until_idle};
use crate::report::{Target, figure, judged, peak_megabytes, percentile, take_turns};
use crate::support::pods::{READ_ONCE, template};
use crate::support::{Daemon, Namespace, Request, Role, Sandbox, cpu_time, eventually};

/// The one that is timed.
const KEY: &str = "key-0";

pub fn one_key(options: &Options) {
    let (count, rounds) = options.size((1_000, 3), (20, 1));
    let (sandbox, controller) = copied(1, count, "RS256", |_| ());
    let revocation = || {
        let started = revoke_and_wait(&sandbox);
        wait_until_idle(&controller);
        time_to_copies(&sandbox, &sandbox.writes(), started, count)
    };
    let direct = || time_of_direct_writes(&sandbox, &controller);
    let seconds = take_turns(rounds, &[&revocation as &dyn Fn() -> f64, &direct], |time| time());
    compare(&format!("Revocation in {count} namespaces"), seconds[0], seconds[1]);
}

pub fn many_keys(options: &Options) {
    let (keys, count) = options.size((30, 100), (3, 10));
    let (sandbox, controller) = copied(keys, count, "ES256", |_| ());
    // Paused, it finds them all at once, as after one commit.
    controller.pause();
    (0..keys).for_each(|number| _ = revoke(&sandbox, &format!("key-{number}")));
    let (earlier, started, mut most_files) = (sandbox.writes().len(), Instant::now(), 0);
    controller.resume();
    eventually("the revocations", || {
        for _ in 0..25 {
            let files = fs::read_dir(format!("/proc/{}/fd", controller.pid())).unwrap();
            most_files = most_files.max(files.count());
            thread::sleep(Duration::from_millis(20));
        }
        sandbox.keys.list("SigningKey").iter().all(is_revoked_everywhere)
    });
    figure(
        format!("Revoking {keys} keys with {count} copies each"),
        started.elapsed().as_secs_f64(),
        "s",
    );
    judged("  the most open files", most_files as f64, "", Target::AtMost(400.0));
    let failures =
        sandbox.writes()[earlier..].iter().filter(|it| it.code >= 300 && it.code != 409).count();
    judged("  writes that failed", failures as f64, "", Target::AtMost(0.0));
}

pub fn crowd(options: &Options) {
    let (keys, count, pods, rounds) = options.size((100, 1_000, 5_000, 3), (4, 20, 20, 1));
    let started = Instant::now();
    let (sandbox, mut controller) =
        copied(keys, count, "RS256", |it| run_pods(it, keys, count, pods));
    let what = format!("{keys} keys in {count} namespaces, with {pods} pods");
    figure(format!("Setting up {what}"), started.elapsed().as_secs_f64(), "s");
    judged(
        "  the controller's peak memory",
        peak_megabytes(&controller),
        "MB",
        Target::AtMost(200.0),
    );

    let (earlier, restarted) = (sandbox.writes().len(), Instant::now());
    controller.restart();
    controller.wait_ready();
    figure("Restarting, until ready", restarted.elapsed().as_secs_f64(), "s");
    wait_until_idle(&controller);
    judged("  writes since", (sandbox.writes().len() - earlier) as f64, "", Target::AtMost(0.0));

    // Before the rotations and after, since the machine's speed drifts.
    let alone = || (0..rounds).map(|_| time_of_direct_writes(&sandbox, &controller));
    let direct: Vec<_> = alone().collect();
    let (started, cpu) = (Instant::now(), cpu_time(controller.pid()));
    for number in 1..keys {
        sandbox.keys.annotate(
            "SigningKey",
            &format!("key-{number}"),
            "keywheel.dev/rotate",
            "force:1",
        );
    }
    let pause = Duration::from_secs(options.size(5, 0));
    let in_turns = |_| {
        thread::sleep(pause);
        let direct = write_directly(&sandbox);
        thread::sleep(pause);
        (direct, revoke_and_wait(&sandbox))
    };
    let (direct_meanwhile, revocations): (Vec<_>, Vec<_>) = (0..=2 * rounds).map(in_turns).unzip();
    let has_rotated = |key: &Value| {
        key["metadata"]["name"] == KEY || key["status"]["keys"][2].is_object() && is_copied(key)
    };
    let unrotated = sandbox.keys.list("SigningKey").iter().filter(|it| !has_rotated(it)).count();
    assert!(options.quick || unrotated > 0, "the rotations ended before the revocations");
    wait_for_all(&sandbox, has_rotated);
    figure(format!("Rotating the other {} keys", keys - 1), started.elapsed().as_secs_f64(), "s");
    figure("  the controller's CPU time", (cpu_time(controller.pid()) - cpu).as_secs_f64(), "s");
    judged(
        "  its peak memory since the restart",
        peak_megabytes(&controller),
        "MB",
        Target::AtMost(200.0),
    );
    let direct = percentile(direct.into_iter().chain(alone()), 50);
    let writes = sandbox.writes();
    let seconds = revocations.into_iter().map(|at| time_to_copies(&sandbox, &writes, at, count));
    let (seconds, direct_meanwhile) = (percentile(seconds, 50), percentile(direct_meanwhile, 50));
    compare("Revoking one key meanwhile", seconds, direct);
    figure("  the direct writes, while the keys rotate", direct_meanwhile, "s");
    judged("  Keywheel's time over that", seconds / direct_meanwhile, "x", Target::AtMost(1.5));
}

fn compare(what: &str, seconds: f64, direct: f64) {
    figure(what, seconds, "s");
    figure("  the same writes made directly, on an idle cluster", direct, "s");
    judged("  Keywheel's time over that", seconds / direct, "x", Target::AtMost(1.5));
}

/// Returns once every key has a copy in every namespace.
fn copied(
    keys: usize,
    namespaces: usize,
    algorithm: &str,
    prepare: impl Fn(&Sandbox),
) -> (Sandbox, Daemon) {
    let sandbox = fleet::sandbox();
    in_parallel(0..namespaces, |number| {
        Namespace::named(&sandbox.cluster, &consumer(number))
            .label(&sandbox.trust_label(), Some("true"));
    });
    prepare(&sandbox);
    fleet::create_signing_keys(&sandbox.keys, keys, algorithm);
    let controller = sandbox.controller(&[]);
    wait_for_all(&sandbox, |key| key["status"]["copies"]["current"] == namespaces);
    wait_until_idle(&controller);
    (sandbox, controller)
}

fn consumer(number: usize) -> String {
    format!("consumer-{number}")
}

/// Each mounts one key's set, and one in five of them reads it once.
fn run_pods(sandbox: &Sandbox, keys: usize, namespaces: usize, count: usize) {
    in_parallel(0..count, |number| {
        let namespace = Namespace { name: consumer(number % namespaces), ..sandbox.keys.clone() };
        let set = sandbox.key_set(&format!("key-{}", number * keys / count));
        let label = if number % 5 == 0 { READ_ONCE } else { (READ_ONCE.0, "watch") };
        let name = format!("pod-{number}");
        let mut pod = template(&name, label, json!({"configMap": {"name": set}}));
        (pod["apiVersion"], pod["kind"]) = ("v1".into(), "Pod".into());
        create(&namespace, &pod);
        namespace.set_phase(&name, "Running");
    });
}

/// Waits for as long as more keys keep passing the check.
fn wait_for_all(sandbox: &Sandbox, check: impl Fn(&Value) -> bool) {
    let left = || sandbox.keys.list("SigningKey").iter().filter(|key| !check(key)).count();
    let mut before = left();
    while before > 0 {
        before = eventually("more keys to be done", || {
            thread::sleep(Duration::from_secs(1));
            Some(left()).filter(|now| *now < before)
        });
    }
}

fn is_copied(key: &Value) -> bool {
    key["status"]["copies"]["current"] == key["status"]["copies"]["wanted"]
}

fn is_revoked_everywhere(key: &Value) -> bool {
    let revoked = key["status"]["revoked"].as_array();
    revoked.is_some_and(|kids| kids.contains(&key["spec"]["revoked"][0])) && is_copied(key)
}

/// Returns the Active kid, and when its revocation was sent.
fn revoke(sandbox: &Sandbox, name: &str) -> (String, Timestamp) {
    let kid = sandbox.keys.get("SigningKey", name).unwrap()["status"]["activeKid"].take();
    let started = Timestamp::now();
    sandbox.keys.patch("SigningKey", name, json!({"spec": {"revoked": [kid]}}));
    (kid.as_str().unwrap().to_owned(), started)
}

fn revoke_and_wait(sandbox: &Sandbox) -> Timestamp {
    let (kid, started) = revoke(sandbox, KEY);
    sandbox.keys.wait_for("SigningKey", KEY, is_revoked_everywhere);
    assert!(copies(sandbox).iter().all(|copy| !copy["data"].to_string().contains(&kid)));
    started
}

/// Until the API server's audit log has a write of each copy. To watch them would take CPU.
fn time_to_copies(sandbox: &Sandbox, writes: &[Request], started: Timestamp, count: usize) -> f64 {
    let (name, mut first_writes) = (sandbox.key_set(KEY), HashMap::new());
    for write in writes.iter().filter(|it| it.at > started && it.name == name && it.code == 200) {
        first_writes.entry(&write.namespace).or_insert(write.at);
    }
    assert_eq!(first_writes.len(), count + 1);
    first_writes.values().max().unwrap().duration_since(started).as_secs_f64()
}

/// The controller is paused meanwhile, so these writes have the machine to themselves.
fn time_of_direct_writes(sandbox: &Sandbox, controller: &Daemon) -> f64 {
    controller.pause();
    let seconds = write_directly(sandbox);
    controller.resume();
    wait_until_idle(controller);
    seconds
}

/// Changes each copy, eight at a time, and returns how long that took. It acts as the controller's account, so it
/// goes through the same authorization and admission.
fn write_directly(sandbox: &Sandbox) -> f64 {
    let api = sandbox.cluster.api.with_token(&sandbox.install.token(Role::Controller));
    let mut copies = copies(sandbox);
    for copy in &mut copies {
        copy["metadata"]["managedFields"].take();
        copy["data"]["jwks"] = format!("{} ", copy["data"]["jwks"].as_str().unwrap()).into();
        copy["data"]["jwks.json"] = copy["data"]["jwks"].clone();
    }
    let started = Instant::now();
    in_parallel(0..copies.len(), |number| {
        let namespace = copies[number]["metadata"]["namespace"].as_str().unwrap();
        let path = format!("{}/{}", api.collection("configmap", namespace), sandbox.key_set(KEY));
        api.put(&path, &copies[number]).unwrap();
    });
    started.elapsed().as_secs_f64()
}

fn copies(sandbox: &Sandbox) -> Vec<Value> {
    let (api, name) = (&sandbox.cluster.api, sandbox.key_set(KEY));
    let selection =
        format!("labelSelector=keywheel.dev/role=copy&fieldSelector=metadata.name={name}");
    let path = format!("{}?{selection}", api.collection("configmap", ""));
    serde_json::from_value(api.get(&path).unwrap()["items"].take()).unwrap()
}
