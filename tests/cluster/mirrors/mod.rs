//! Keys that cross a cluster's edge: KeyMirrors, and the URLs of `confirmAt`.

mod confirm_at;
mod distribution;
mod outbound;
mod rivals;
mod sources;
mod two_clusters;

use serde_json::{Value, json};

use crate::support::{Daemon, LocalKey, Namespace, Sandbox, Upstream, condition, eventually, kids};

/// The KeyMirror `staff`, of a server that its namespace may fetch from.
struct Staff {
    controller: Daemon,
    upstream: Upstream,
    /// Holds a copy.
    consumer: Namespace,
    /// Named `a`, `b` and `c`.
    keys: [LocalKey; 3],
    sandbox: Sandbox,
}

impl Staff {
    /// Everything but the KeyMirror itself. The server has key `a`.
    fn absent() -> Self {
        Self::absent_with(Upstream::start(), &[])
    }

    fn absent_with(upstream: Upstream, more_granted: &[&Upstream]) -> Self {
        let (sandbox, keys) = (Sandbox::new(), ["a", "b", "c"].map(LocalKey::named));
        upstream.publish(&[&keys[0]]);
        let grants: Vec<_> = more_granted
            .iter()
            .chain([&&upstream])
            .map(|it| it.grant(&sandbox.keys.name))
            .collect();
        let controller = sandbox.controller(&grants.iter().map(String::as_str).collect::<Vec<_>>());
        Self { controller, upstream, consumer: sandbox.consumer(), keys, sandbox }
    }

    /// Returns once key `a` is in the copy, and the status says so.
    fn start() -> Self {
        let staff = Self::absent();
        staff.apply(json!({"issuer": staff.upstream.url}));
        staff.wait_for_confirmed(&["a"]);
        staff
    }

    fn home(&self) -> &Namespace {
        &self.sandbox.keys
    }

    fn apply(&self, spec: Value) {
        apply_mirror(self.home(), "staff", spec);
    }

    /// Has the server list these keys.
    fn publish(&self, kids: &[&str]) {
        let key = |kid: &&str| &self.keys[usize::from(kid.as_bytes()[0] - b'a')];
        self.upstream.publish(&kids.iter().map(key).collect::<Vec<_>>());
    }

    fn key_set(&self) -> String {
        self.sandbox.key_set("staff")
    }

    fn kids_in(&self, namespace: &Namespace) -> Vec<String> {
        namespace
            .text("configmap", &self.key_set(), "jwks.json")
            .as_deref()
            .map(kids)
            .unwrap_or_default()
    }

    #[track_caller]
    fn wait_for_kids(&self, namespace: &Namespace, kids: &[&str]) {
        eventually("the keys", || Some(self.kids_in(namespace)).filter(|it| it == kids));
    }

    #[track_caller]
    fn wait_until(&self, check: impl Fn(&Value) -> bool) -> Value {
        self.home().wait_for("KeyMirror", "staff", check)
    }

    #[track_caller]
    fn wait_for_confirmed(&self, kids: &[&str]) -> Value {
        self.wait_until(|mirror| confirmed(mirror) == kids)
    }

    /// Waits for a condition with this reason, whose message has these words.
    #[track_caller]
    fn wait_for_trouble(&self, kind: &str, reason: &str, words: &str) -> Value {
        self.wait_until(|mirror| {
            let found = condition(mirror, kind);
            found["reason"] == reason && found["message"].as_str().unwrap().contains(words)
        })
    }

    #[track_caller]
    fn wait_healthy(&self) -> Value {
        self.wait_until(|it| {
            condition(it, "Ready")["status"] == "True" && condition(it, "Reconciling").is_null()
        })
    }
}

/// Polled each second, unless the spec says otherwise.
fn apply_mirror(namespace: &Namespace, name: &str, mut spec: Value) {
    spec.as_object_mut().unwrap().entry("interval").or_insert("1s".into());
    let mirror = json!({"apiVersion": "keywheel.dev/v1", "kind": "KeyMirror", "metadata": {"name": name}, "spec": spec});
    namespace.apply(&mirror.to_string());
}

fn confirmed(mirror: &Value) -> Vec<&str> {
    let keys = mirror["status"]["keys"].as_array().into_iter().flatten();
    keys.filter(|key| key["confirmed"] == true).map(|key| key["kid"].as_str().unwrap()).collect()
}
