//! Many objects at once.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{Daemon, Namespace, Reach, Sandbox, Setup, cpu_time, eventually};

const AT_A_TIME: usize = 8;

/// A control plane of its own, with the chart's default permissions and policies on its daemons.
pub fn sandbox() -> Sandbox {
    Sandbox::with(Setup { reach: Reach::WholeCluster, ..Setup::default() })
}

/// Does `work` for each number, eight at a time. The results are in no order.
pub fn in_parallel<T: Send>(numbers: Range<usize>, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let next = AtomicUsize::new(numbers.start);
    let take = || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|it| numbers.contains(it));
    thread::scope(|scope| {
        let worker = |()| scope.spawn(|| std::iter::from_fn(take).map(&work).collect::<Vec<_>>());
        [(); AT_A_TIME].map(worker).into_iter().flat_map(|it| it.join().unwrap()).collect()
    })
}

pub fn create(namespace: &Namespace, object: &Value) {
    let api = &namespace.cluster.api;
    api.post(&api.collection_of(object, &namespace.name), object).unwrap();
}

pub fn signing_key(number: usize, spec: &Value) -> Value {
    let metadata = json!({"name": format!("key-{number}")});
    json!({"apiVersion": "keywheel.dev/v1", "kind": "SigningKey", "metadata": metadata, "spec": spec})
}

pub fn create_signing_keys(namespace: &Namespace, count: usize, algorithm: &str) {
    let spec = json!({"algorithm": algorithm});
    in_parallel(0..count, |number| create(namespace, &signing_key(number, &spec)));
}

/// Reads the controller's metrics, since listing thousands of objects would take the CPU from it.
pub fn ready_keys(controller: &Daemon) -> usize {
    controller.metric("keywheel_key_ready", &[]).unwrap_or_default() as usize
}

/// Waits for as long as the controller makes progress.
pub fn wait_for_ready_keys(controller: &Daemon, count: usize) {
    let (mut most, mut fruitless) = (0, 0);
    while most < count {
        thread::sleep(Duration::from_millis(200 + count as u64 / 4));
        let ready = ready_keys(controller);
        fruitless = if ready > most { 0 } else { fruitless + 1 };
        assert!(fruitless < 200, "only {ready} of {count} keys became ready");
        most = most.max(ready);
    }
}

/// Waits until the daemon has used next to no CPU for two seconds.
pub fn wait_until_idle(daemon: &Daemon) {
    eventually("the daemon to go idle", || {
        let before = cpu_time(daemon.pid());
        thread::sleep(Duration::from_secs(2));
        cpu_time(daemon.pid()) - before <= Duration::from_millis(20)
    });
}
