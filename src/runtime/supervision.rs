//! Ending the process when a background task dies.
//!
//! Tokio lets the other tasks run on. A controller with a dead watch would then keep its Lease and
//! report ready while it missed every revocation. After an exit, Kubernetes restarts the pod and a
//! standby takes over.

use std::panic::AssertUnwindSafe;

use futures::FutureExt as _;

/// Runs a task that should never end, and exits the process if it returns or panics. Dropping the
/// future is the way to stop the task on purpose.
pub async fn supervised(task: &'static str, work: impl Future) {
    let outcome = AssertUnwindSafe(work).catch_unwind().await;
    let cause = if outcome.is_ok() { "it returned" } else { "it panicked" };
    tracing::error!(task, cause, "a background task has died; exiting, so as to be restarted");
    super::daemon::flush_logs();
    std::process::exit(1);
}

#[cfg(test)]
mod tests {
    use std::process::Command;
    use std::time::Duration;

    use k8s_openapi::api::core::v1::ConfigMap;
    use kube::client::Body;
    use kube::{Api, Client};
    use tokio::time::sleep;

    use super::*;
    use crate::runtime::{Cache, Selection};

    const IN_CHILD: &str = "KEYWHEEL_TEST_CHILD";

    /// Runs the calling test again in a process of its own, in which `scene` is played. Returns that
    /// process's exit code and output, or `None` in the process itself.
    fn in_own_process(scene: impl AsyncFnOnce()) -> Option<(Option<i32>, String)> {
        if std::env::var_os(IN_CHILD).is_some() {
            tracing_subscriber::fmt().with_ansi(false).init();
            let mut runtime = tokio::runtime::Builder::new_current_thread();
            runtime.enable_all().start_paused(true).build().unwrap().block_on(scene());
            return None;
        }
        let output = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", std::thread::current().name().unwrap(), "--nocapture"])
            .env(IN_CHILD, "1")
            .output()
            .unwrap();
        Some((output.status.code(), String::from_utf8_lossy(&output.stdout).into_owned()))
    }

    /// A cache of one ConfigMap, whose `digest` is called in the watch's task.
    fn cache(digest: fn(ConfigMap) -> Option<()>) -> Cache<()> {
        let list = r#"{"metadata": {}, "items": [{"metadata": {"name": "a"}}]}"#;
        let reply = move |_| async move {
            Ok::<_, std::io::Error>(http::Response::new(Body::from(list.as_bytes().to_vec())))
        };
        let api = Api::all(Client::new(tower::service_fn(reply), "default"));
        Cache::watch(vec![api], &Selection::default(), digest, |_, _, _| {})
    }

    #[test]
    fn a_watch_that_panics_ends_the_process() {
        let scene = async || {
            let _cache = cache(|_| panic!("a bug"));
            sleep(Duration::from_secs(60)).await;
        };
        let Some((code, output)) = in_own_process(scene) else { return };
        assert_eq!(code, Some(1), "{output}");
        assert!(output.contains(r#"task="watch" cause="it panicked""#), "{output}");
    }

    #[test]
    fn a_task_that_returns_ends_the_process() {
        let scene = async || supervised("brief", async {}).await;
        let Some((code, output)) = in_own_process(scene) else { return };
        assert_eq!(code, Some(1), "{output}");
        assert!(output.contains(r#"task="brief" cause="it returned""#), "{output}");
    }

    #[test]
    fn dropping_a_cache_does_not_end_the_process() {
        let scene = async || {
            cache(|_| Some(())).loaded().await;
            sleep(Duration::from_secs(60)).await;
        };
        let Some((code, output)) = in_own_process(scene) else { return };
        assert_eq!(code, Some(0), "{output}");
        assert!(output.contains("1 passed"), "{output}");
    }
}
